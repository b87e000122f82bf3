package xfrm

import (
	"errors"
	"fmt"
	"time"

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
	slots  [4]slot // in the order of set.SAs
}

func (d *driver) Install(set ipsec.Set, lifetime time.Duration) (protect.SAs, error) {
	if set.Remote.Addr == set.Local.Addr || set.Remote.Addr.IsLoopback() {
		return nil, errLoopback
	}
	k := &kernelSet{driver: d, set: set, added: time.Now()}
	sas := set.SAs()
	for i, sa := range sas {
		var err error
		if k.slots[i], err = k.add(sa, lifetime); err != nil {
			err = fmt.Errorf("cannot add the %s SA %d from %s to %s: %w", set.Suite, sa.SPI, sa.From, sa.To, err)
			return nil, errors.Join(err, k.remove(sas[:i]))
		}
	}
	return k, nil
}

// add puts an SA into the first free slot. If it fails it has added nothing.
func (k *kernelSet) add(sa ipsec.SA, lifetime time.Duration) (s slot, err error) {
	kernel := k.driver.kernel
	for ; ; s++ {
		err = kernel.XfrmStateAdd(newState(sa, s, k.set.Suite, k.set.Keys, lifetime))
		if sa.Inbound || s == socketMark || !errors.Is(err, unix.EEXIST) {
			break
		}
	}
	if err != nil || sa.Inbound {
		return s, err
	}
	if err := k.driver.putPolicy(nl.XFRM_MSG_NEWPOLICY, sa, s, lifetime); err != nil {
		return s, errors.Join(err, kernel.XfrmStateDel(stateID(sa, s)))
	}
	return s, nil
}

func (k *kernelSet) Extend(lifetime time.Duration) error {
	for i, sa := range k.set.SAs() {
		// An update keeps a state's age, counters and sequence numbers; a policy starts anew.
		err := k.driver.kernel.XfrmStateUpdate(newState(sa, k.slots[i], k.set.Suite, k.set.Keys, time.Since(k.added)+lifetime))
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
		if !sa.Inbound {
			err = errors.Join(err, gone(k.driver.kernel.XfrmPolicyDel(policyID(sa, k.slots[i]))))
		}
		err = errors.Join(err, gone(k.driver.kernel.XfrmStateDel(stateID(sa, k.slots[i]))))
	}
	return err
}
