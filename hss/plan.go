package hss

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/imscore/imscore/pkg/aka"
)

// plan is an edit that has been checked and not yet stored. It is drawn up
// while requests go on, under HSS.editing alone.
type plan struct {
	h        *HSS
	onlyNew  bool
	change   Change
	replaced map[string]bool // the IMPIs in change.Put
	summary  Summary
}

func (p *plan) include(in Import) error {
	for _, profile := range in.Profiles {
		if err := profile.check(); err != nil {
			return refuse(ErrInvalid, 0, "profile %q: %v", profile.Name, err)
		}
		if p.adds(profile.Name) {
			return refuse(ErrConflict, 0, "the profile %s is given twice", profile.Name)
		}
		p.change.Put.Profiles = append(p.change.Put.Profiles, profile)
	}
	p.replaced = make(map[string]bool, len(in.Subscribers))
	given := make([]*Subscriber, len(in.Subscribers))
	for i := range in.Subscribers {
		var err error
		if given[i], err = p.put(i+1, in.Subscribers[i], in.Merge); err != nil {
			return err
		}
	}
	return p.checkIdentities(given)
}

func (p *plan) adds(name string) bool {
	return slices.ContainsFunc(p.change.Put.Profiles, func(profile Profile) bool { return profile.Name == name })
}

func (p *plan) put(position int, given Subscriber, merge func(int, *Subscriber) error) (*Subscriber, error) {
	h := p.h
	old := h.userOf(cmp.Or(given.IMPI, given.IMSI))
	if old != nil && merge != nil {
		given = *old.withSQN(0)
		if err := merge(position-1, &given); err != nil {
			return nil, refuse(ErrInvalid, position, "%v", err)
		}
	}
	s := given.clone()
	if err := s.normalize(h.cfg.Domain); err != nil {
		return nil, refuse(ErrInvalid, position, "%v", err)
	}
	if _, twice := p.replaced[s.IMPI]; twice {
		return nil, refuse(ErrConflict, position, "%s is given twice", s.IMPI)
	}
	switch {
	case h.profileOf(s) == nil && !p.adds(s.Profile):
		return nil, refuse(ErrInvalid, position, "there is no profile %q", s.Profile)
	case old == nil:
		p.summary.Added++
	case p.onlyNew:
		return nil, refuse(ErrConflict, position, "%s exists already", s.IMPI)
	case h.unchanged(old, s):
		p.summary.Unchanged++
		p.replaced[s.IMPI] = false
		return s, nil
	default:
		p.summary.Updated++
	}
	p.replaced[s.IMPI] = true
	p.change.Put.Subscribers = append(p.change.Put.Subscribers, *s)
	return s, nil
}

// unchanged takes an SQN that we have passed as no change.
func (h *HSS) unchanged(old *user, s *Subscriber) bool {
	if old.SIM == nil || s.SIM == nil {
		return reflect.DeepEqual(old.Subscriber, s)
	}
	h.mu.Lock()
	passed := s.SIM.SQN <= old.sqn.last
	h.mu.Unlock()
	return passed && reflect.DeepEqual(old.withSQN(s.SIM.SQN), s)
}

func (s *Subscriber) withSQN(sqn aka.SQN) *Subscriber {
	c := s.clone()
	if c.SIM != nil {
		c.SIM.SQN = sqn
	}
	return c
}

// checkIdentities refuses a public identity that two subscribers would have without both sharing it.
func (p *plan) checkIdentities(given []*Subscriber) error {
	claimed := make(map[string]*Subscriber, 3*len(given))
	for i, s := range given {
		for _, id := range s.Identities {
			other := claimed[id.URI]
			for _, holder := range p.h.index.public[id.URI] {
				if _, superseded := p.replaced[holder.IMPI]; !superseded {
					other = holder.Subscriber
				}
			}
			if other != nil && (!id.Shared || !other.identity(id.URI).Shared || other.Service || s.Service) {
				return refuse(ErrConflict, i+1, "%s belongs to %s; two users can have one identity only if both mark it as shared", id.URI, other.IMPI)
			}
			claimed[id.URI] = s
		}
	}
	return nil
}
