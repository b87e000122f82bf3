package xfrm

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/ipsec/internal/protect"
)

// removeOrphans deletes our states and policies on every port that no live back
// end has locked, and on claimed, which this one has just locked. It is the
// only operation that lists the kernel's tables.
func (d *driver) removeOrphans(claimed netip.AddrPort) error {
	dead := map[netip.AddrPort]io.Closer{}
	defer func() {
		for _, lock := range dead {
			_ = lock.Close() // nothing was written
		}
	}()
	if claimed.IsValid() {
		dead[claimed] = io.NopCloser(nil)
	}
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
	if err == nil && len(dead) > 0 {
		err = d.clearPorts(func(port netip.AddrPort) bool { return dead[port] != nil })
	}
	if err != nil {
		return fmt.Errorf("cannot remove what an earlier run left in the kernel: %w", err)
	}
	return nil
}

func (d *driver) clearPorts(dead func(netip.AddrPort) bool) error {
	// The lists are taken after the locks, when nobody else changes these ports.
	states, err := d.kernel.XfrmStateList(netlink.FAMILY_ALL)
	if err != nil {
		return err
	}
	policies, err := d.ourPolicies()
	for _, s := range states {
		local := source(s.Selector)
		if s.ReplayWindow > 0 { // inbound
			local = destination(s.Selector)
		}
		if s.Reqid == reqid && dead(local) {
			err = errors.Join(err, gone(d.kernel.XfrmStateDel(&s)))
		}
	}
	for _, p := range policies {
		if p.Dir == netlink.XFRM_DIR_OUT && dead(source(&p)) {
			err = errors.Join(err, gone(d.kernel.XfrmPolicyDel(&p)))
		}
	}
	for _, p := range policies {
		if p.Dir == netlink.XFRM_DIR_IN && dead(destination(&p)) {
			err = errors.Join(err, gone(d.kernel.XfrmPolicyDel(&p)))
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
			blocks := p.Priority == portPriority && p.Action == netlink.XFRM_POLICY_BLOCK && p.Dir == netlink.XFRM_DIR_OUT
			if blocks || len(p.Tmpls) == 1 && p.Tmpls[0].Reqid == reqid {
				ours = append(ours, p)
			}
		}
	}
	return ours, nil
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
