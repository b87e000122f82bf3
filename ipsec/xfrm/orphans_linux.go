package xfrm

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/ipsec/internal/protect"
	"github.com/imscore/imscore/pkg/socket"
)

func removeOrphans(system socket.System) error {
	d := &driver{system: system}
	if err := system.Do(d.connect); err != nil {
		return err
	}
	return errors.Join(d.sweep(nil), d.Close())
}

// Settle deletes the orphans, among them what no set has claimed on an inherited port.
func (d *driver) Settle() error {
	var unclaimed func(path) bool
	if d.estate.states = nil; len(d.estate.ports) > 0 {
		unclaimed = d.estate.unclaimed
	}
	err := d.sweep(unclaimed)
	if err == nil {
		d.estate = nil
	}
	return err
}

// sweep deletes our states and policies on every port that no live back end has
// locked, and those that also picks, if it is set, on ports that this one has.
func (d *driver) sweep(also func(path) bool) error {
	dead := map[netip.AddrPort]io.Closer{}
	defer func() {
		for _, lock := range dead {
			_ = lock.Close() // nothing was written
		}
	}()
	// A port's inbound policy is the first to be added and the last to go.
	policies, err := d.ourPolicies()
	for _, p := range policies {
		if p.Dir != netlink.XFRM_DIR_IN {
			continue
		}
		if lock, err := protect.Lock(d.system, destination(&p)); err == nil {
			dead[destination(&p)] = lock
		}
	}
	if err == nil && (len(dead) > 0 || also != nil) {
		err = d.clear(func(p path) bool { return dead[p.local] != nil || also != nil && also(p) })
	}
	if err != nil {
		return fmt.Errorf("cannot remove what an earlier run left in the kernel: %w", err)
	}
	return nil
}

// clear deletes those of our entries that are orphans. Their ports must be
// locked, so that nobody else changes them once they have been listed.
func (d *driver) clear(orphan func(path) bool) error {
	states, err := d.kernel.XfrmStateList(netlink.FAMILY_ALL)
	if err != nil {
		return err
	}
	policies, err := d.ourPolicies()
	for _, s := range states {
		if s.Reqid == reqid && orphan(statePath(&s)) {
			err = errors.Join(err, gone(d.kernel.XfrmStateDel(&s)))
		}
	}
	for _, dir := range []netlink.Dir{netlink.XFRM_DIR_OUT, netlink.XFRM_DIR_IN} {
		for _, p := range policies {
			if p.Dir == dir && orphan(policyPath(&p)) {
				err = errors.Join(err, gone(d.kernel.XfrmPolicyDel(&p)))
			}
		}
	}
	return err
}

func (d *driver) ourPolicies() (ours []netlink.XfrmPolicy, err error) {
	// Only when asked for one family does the library decode an unspecified address in it.
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		policies, err := d.kernel.XfrmPolicyList(family)
		if err != nil {
			return nil, err
		}
		for _, p := range policies {
			if tagged(&p) {
				ours = append(ours, p)
			}
		}
	}
	return ours, nil
}

func tagged(p *netlink.XfrmPolicy) bool {
	blocks := p.Priority == portPriority && p.Action == netlink.XFRM_POLICY_BLOCK && p.Dir == netlink.XFRM_DIR_OUT
	return blocks || len(p.Tmpls) == 1 && p.Tmpls[0].Reqid == reqid
}

func source(p *netlink.XfrmPolicy) netip.AddrPort      { return addrPort(p.Src, p.SrcPort) }
func destination(p *netlink.XfrmPolicy) netip.AddrPort { return addrPort(p.Dst, p.DstPort) }

func addrPort(prefix *net.IPNet, port int) netip.AddrPort {
	if prefix == nil {
		return netip.AddrPort{}
	}
	addr, _ := netip.AddrFromSlice(prefix.IP)
	return netip.AddrPortFrom(addr.Unmap(), uint16(port))
}
