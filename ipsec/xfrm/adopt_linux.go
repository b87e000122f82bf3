package xfrm

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/ipsec"
)

// estate is what a killed process left on the ports that this one has claimed.
// It lasts from Open until Settle.
type estate struct {
	ports   map[netip.AddrPort]bool
	states  map[path]*netlink.XfrmState // nil until a port is inherited
	resumed map[path]bool               // these belong to installed sets
}

// path is the selector of a state or policy. A port's policies have remote port 0.
type path struct {
	local, remote netip.AddrPort
	inbound       bool
}

func pathOf(from, to netip.AddrPort, inbound bool) path {
	if inbound {
		return path{to, from, true}
	}
	return path{from, to, false}
}

func saPath(sa ipsec.SA) path { return pathOf(sa.From, sa.To, sa.Inbound) }

func statePath(s *netlink.XfrmState) path {
	return pathOf(source(s.Selector), destination(s.Selector), s.ReplayWindow > 0)
}

func policyPath(p *netlink.XfrmPolicy) path {
	return pathOf(source(p), destination(p), p.Dir == netlink.XFRM_DIR_IN)
}

// unclaimed reports whether an entry is of a set that nobody has resumed.
func (e *estate) unclaimed(p path) bool {
	return e.ports[p.local] && p.remote.Port() != 0 && !e.resumed[p]
}

// inherit takes over a port that still has our two policies, so that it is never unprotected.
func (d *driver) inherit(port netip.AddrPort) (bool, error) {
	in, out := portPolicies(port)
	for _, id := range []*netlink.XfrmPolicy{in, out} {
		if found, _ := d.kernel.XfrmPolicyGet(id); found == nil || !tagged(found) {
			return false, nil
		}
	}
	if d.estate.states == nil {
		states, err := d.kernel.XfrmStateList(netlink.FAMILY_ALL)
		if err != nil {
			return false, fmt.Errorf("cannot list what an earlier run left in the kernel: %w", err)
		}
		d.estate.states = map[path]*netlink.XfrmState{}
		for i := range states {
			if s := &states[i]; s.Reqid == reqid {
				d.estate.states[statePath(s)] = s
			}
		}
	}
	d.estate.ports[port] = true
	return true, nil
}

// adopt takes over the set's states, with their sequence numbers and replay
// windows, if the kernel has all four and they may go on.
func (e *estate) adopt(k kernelSet, lifetime time.Duration) (*kernelSet, bool) {
	for i, sa := range k.set.SAs() {
		found := e.states[saPath(sa)]
		if found == nil || !sameSA(found, k.state(sa, 0, 0)) {
			return nil, false
		}
		if !sa.Inbound {
			// Otherwise a run in between has sent higher numbers by other means.
			first, last := epochsOf(found)
			if last+1 != int(k.set.Epoch) {
				return nil, false
			}
			k.first = ipsec.Epoch(first)
		}
		k.slots[i], k.added = slotOf(found), time.Unix(int64(found.Statistics.AddTime), 0)
	}
	return &k, k.Extend(lifetime) == nil // a state may have lapsed since it was listed
}

// evict removes the states and policies that stand in the way of a set.
func (e *estate) evict(d *driver, set ipsec.Set) (err error) {
	for _, sa := range set.SAs() {
		found := e.states[saPath(sa)]
		if found == nil {
			continue
		}
		delete(e.states, saPath(sa))
		sa.SPI = ipsec.SPI(found.Spi)
		if e.ports[saPath(sa).local] {
			err = errors.Join(err, d.removeSA(sa, slotOf(found)))
		}
	}
	return err
}

func sameSA(a, b *netlink.XfrmState) bool {
	return a.Spi == b.Spi && subtle.ConstantTimeCompare(keysOf(a), keysOf(b)) == 1
}

// keysOf also tells the suites apart, since each expands the keys in its own way.
func keysOf(s *netlink.XfrmState) (keys []byte) {
	for _, algorithm := range []*netlink.XfrmStateAlgo{s.Aead, s.Auth, s.Crypt} {
		if algorithm != nil {
			keys = append(keys, algorithm.Key...)
		}
	}
	return keys
}

func slotOf(s *netlink.XfrmState) slot {
	if s.Mark == nil {
		return 0
	}
	return slot(s.Mark.Value)
}

// epochsOf returns the epoch in which an outbound state was added, and the one
// to whose end its packet limit reaches.
func epochsOf(s *netlink.XfrmState) (first, last int) {
	if s.Replay != nil {
		first = int((uint64(s.Replay.OSeq) - s.Statistics.Packets) / ipsec.EpochSize)
	}
	return first, first + int(s.Limits.PacketHard/ipsec.EpochSize)
}
