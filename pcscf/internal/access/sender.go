package access

import (
	"net/netip"

	"github.com/imscore/imscore/pkg/sip"
)

// Sender returns the registered contact that a request comes from. Under IPsec
// the SA alone says who it is. Several accounts may share any other flow, and
// then the identities that the request claims choose among them.
func (r *Registry) Sender(req *sip.Message, claims []sip.URI) (Contact, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if ref, ok := r.pairs[pairOf(req.Flow)]; ok {
		return ref.contact.snapshot(), len(ref.contact.Registrations) > 0
	}
	for _, claim := range claims {
		for c := range r.byIdentity[KeyOf(claim)] {
			if c.Link.Carries(req) && !c.Emergency {
				return c.snapshot(), true
			}
		}
	}
	for _, source := range []netip.AddrPort{req.Flow.Remote, sentBy(req)} {
		if c := only(r.bySource[source], req); c != nil {
			return c.snapshot(), true
		}
	}
	return Contact{}, false
}

// only returns the one registered contact whose link carries the request.
func only(candidates map[*contact]struct{}, req *sip.Message) (found *contact) {
	const maxLooks = 16 // a flow with more accounts than this must name one
	if len(candidates) > maxLooks {
		return nil
	}
	for c := range candidates {
		if len(c.Registrations) > 0 && c.Link.Carries(req) {
			if found != nil {
				return nil
			}
			found = c
		}
	}
	return found
}

// SpeaksFor reports whether a request comes from the contact with that token,
// which may have de-registered a moment ago.
func (r *Registry) SpeaksFor(req *sip.Message, token Token) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.contacts[token]
	if c != nil && c.Security == IPsec {
		return r.pairs[pairOf(req.Flow)].contact == c
	}
	return c != nil && c.Link.Carries(req)
}

// setRegistrations keeps byIdentity true. The list is shared with snapshots,
// so it is replaced and never edited.
func (r *Registry) setRegistrations(c *contact, list []*Registration) {
	each := func(do func(string, *contact)) {
		for _, g := range c.Registrations {
			do(g.Registered, c)
			for _, id := range g.Identities {
				do(id.Key, c)
			}
		}
	}
	if c.changed = true; c.Security == IPsec {
		c.Registrations = list
		return
	}
	each(r.byIdentity.remove)
	c.Registrations = list
	each(r.byIdentity.add)
}

// relink keeps bySource true.
func (r *Registry) relink(c *contact, link Link) {
	each := func(do func(netip.AddrPort, *contact)) {
		for _, source := range []netip.AddrPort{c.Link.Flow.Remote, c.Link.Listens} {
			if source.IsValid() && c.Security != IPsec {
				do(source, c)
			}
		}
	}
	each(r.bySource.remove)
	c.Link = link
	each(r.bySource.add)
}
