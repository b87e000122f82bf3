package xfrm

import (
	"errors"
	"fmt"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/ipsec/internal/protect"
)

// kernelSet is a set in the kernel.
type kernelSet struct {
	driver *driver
	set    ipsec.Set
	added  time.Time
	first  ipsec.Epoch // in which its states were added
	slots  [4]slot     // in the order of set.SAs
}

func (d *driver) Install(set ipsec.Set, lifetime time.Duration) (protect.SAs, error) {
	if set.Remote.Addr == set.Local.Addr || set.Remote.Addr.IsLoopback() {
		return nil, errLoopback
	}
	k := &kernelSet{driver: d, set: set, added: time.Now(), first: set.Epoch}
	if d.estate == nil {
		return k, k.install(lifetime)
	}
	if adopted, ok := d.estate.adopt(*k, lifetime); ok {
		k = adopted
	} else if err := d.estate.evict(d, set); err != nil {
		return nil, err
	} else if err := k.install(lifetime); err != nil {
		return nil, err
	}
	for _, sa := range set.SAs() {
		delete(d.estate.states, saPath(sa))
		d.estate.resumed[saPath(sa)] = true
	}
	return k, nil
}

func (k *kernelSet) install(lifetime time.Duration) (err error) {
	sas := k.set.SAs()
	for i, sa := range sas {
		if k.slots[i], err = k.add(sa, lifetime); err != nil {
			err = fmt.Errorf("cannot add the %s SA %d from %s to %s: %w", k.set.Suite, sa.SPI, sa.From, sa.To, err)
			return errors.Join(err, k.remove(sas[:i]))
		}
	}
	return nil
}

// state describes one of the set's SAs. An outbound one starts with the epoch in
// which it was added, and the kernel ends it with the present one.
func (k *kernelSet) state(sa ipsec.SA, s slot, lifetime time.Duration) *netlink.XfrmState {
	state := newState(sa, s, k.set.Suite, k.set.Keys, lifetime)
	if !sa.Inbound {
		first, _ := k.first.Range()
		_, last := k.set.Epoch.Range()
		state.Replay, state.Limits.PacketHard = &netlink.XfrmReplayState{OSeq: first - 1}, uint64(last-first)+1
	}
	return state
}

// add puts an SA into the first free slot. If it fails it has added nothing.
func (k *kernelSet) add(sa ipsec.SA, lifetime time.Duration) (s slot, err error) {
	kernel := k.driver.kernel
	for ; ; s++ {
		err = kernel.XfrmStateAdd(k.state(sa, s, lifetime))
		if sa.Inbound || s == socketMark || !errors.Is(err, unix.EEXIST) {
			break
		}
	}
	if err != nil || sa.Inbound {
		return s, err
	}
	message := nl.XFRM_MSG_NEWPOLICY
	if k.set.Epoch > 0 {
		message = nl.XFRM_MSG_UPDPOLICY // a state that used up its numbers leaves its policy behind
	}
	if err := k.driver.putPolicy(message, sa, s, lifetime); err != nil {
		return s, errors.Join(err, kernel.XfrmStateDel(stateID(sa, s)))
	}
	return s, nil
}

func (k *kernelSet) Extend(lifetime time.Duration) error {
	for i, sa := range k.set.SAs() {
		// An update keeps a state's age, counters and sequence numbers; a policy starts anew.
		err := k.driver.kernel.XfrmStateUpdate(k.state(sa, k.slots[i], time.Since(k.added)+lifetime))
		if err == nil && !sa.Inbound {
			err = k.driver.putPolicy(nl.XFRM_MSG_UPDPOLICY, sa, k.slots[i], lifetime)
		}
		if err != nil {
			return fmt.Errorf("cannot extend SA %d: %w", sa.SPI, err)
		}
	}
	return nil
}

func (k *kernelSet) Counters() (c ipsec.Counters, err error) {
	for i, sa := range k.set.SAs() {
		state, err := k.driver.kernel.XfrmStateGet(stateID(sa, k.slots[i]))
		if err != nil {
			return ipsec.Counters{}, fmt.Errorf("cannot read SA %d: %w", sa.SPI, err)
		}
		stats := state.Statistics
		if !sa.Inbound {
			c.PacketsOut += stats.Packets
			continue
		}
		c.PacketsIn += stats.Packets
		c.FailedIntegrity += uint64(stats.Failed)
		c.Replayed += uint64(stats.Replay) + uint64(stats.ReplayWindow) // seen before, and too old to tell
	}
	return c, nil
}

func (k *kernelSet) Remove() error {
	sas := k.set.SAs()
	return k.remove(sas[:])
}

func (k *kernelSet) remove(sas []ipsec.SA) (err error) {
	for i, sa := range sas {
		err = errors.Join(err, k.driver.removeSA(sa, k.slots[i]))
	}
	return err
}

func (d *driver) removeSA(sa ipsec.SA, s slot) (err error) {
	if !sa.Inbound {
		err = gone(d.kernel.XfrmPolicyDel(policyID(sa, s)))
	}
	return errors.Join(err, gone(d.kernel.XfrmStateDel(stateID(sa, s))))
}
