package access

import (
	"net/netip"
	"slices"
	"time"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
)

const maxUnproved = 1 << 16

// unproved counts the temporary sets that an unprotected REGISTER asked for.
// Anyone can send one, so they are capped. A re-authentication is not counted.
type unproved struct {
	sets       map[*contact]unprovedSet
	perAddress map[netip.Prefix]int
	perIMPI    map[string][]*contact // oldest first
}

type unprovedSet struct {
	id   ipsec.ID
	from netip.Prefix
}

func newUnproved() unproved {
	return unproved{map[*contact]unprovedSet{}, map[netip.Prefix]int{}, map[string][]*contact{}}
}

// origin is the addresses that one host can use: in IPv6 a phone has a /64.
func origin(addr netip.Addr) netip.Prefix {
	prefix, _ := addr.Prefix(min(addr.BitLen(), 64)) // the length is in range
	return prefix
}

func (u *unproved) has(c *contact) bool { return u.sets[c].id != 0 }

func (u *unproved) remove(c *contact) {
	set, ok := u.sets[c]
	if !ok {
		return
	}
	delete(u.sets, c)
	if u.perAddress[set.from]--; u.perAddress[set.from] == 0 {
		delete(u.perAddress, set.from)
	}
	u.perIMPI[c.IMPI] = slices.DeleteFunc(u.perIMPI[c.IMPI], func(other *contact) bool { return other == c })
	if len(u.perIMPI[c.IMPI]) == 0 {
		delete(u.perIMPI, c.IMPI)
	}
}

// Capacity refuses an initial REGISTER for which no temporary set could be
// made, before it costs an authentication vector.
func (r *Registry) Capacity(token Token, from netip.Addr) *sip.Refusal {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.capacity(r.contacts[token], from)
}

func (r *Registry) capacity(c *contact, from netip.Addr) *sip.Refusal {
	switch {
	case r.unproved.has(c): // it replaces its own
	case r.unproved.perAddress[origin(from)] >= r.config.MaxPerAddress:
		return sip.Refuse(sip.StatusServiceUnavailable, CauseTooManyAttempts,
			"%s has %d unfinished authentications", origin(from), r.config.MaxPerAddress)
	case len(r.unproved.sets) >= maxUnproved:
		return sip.Refuse(sip.StatusServiceUnavailable, CauseTooManyAttempts, "there are %d unfinished authentications", maxUnproved)
	}
	return nil
}

// addUnproved counts a contact's temporary set. Past the cap on its identity
// the oldest goes: refusing the newest would let a stranger lock the user out.
func (r *Registry) addUnproved(c *contact, from netip.Addr) {
	u := &r.unproved
	for len(u.perIMPI[c.IMPI]) >= r.config.MaxPerIdentity {
		r.evict(u.perIMPI[c.IMPI][0])
	}
	temporary, _ := c.sets.In(ipsec.Temporary)
	u.sets[c] = unprovedSet{temporary.Set.ID(), origin(from)}
	u.perAddress[origin(from)]++
	u.perIMPI[c.IMPI] = append(u.perIMPI[c.IMPI], c)
}

func (r *Registry) evict(c *contact) {
	c.sets.Abandoned(r.unproved.sets[c].id, time.Now())
	r.settle(c)
}
