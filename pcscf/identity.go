package pcscf

import (
	"slices"

	"github.com/imscore/imscore/pcscf/internal/access"
	"github.com/imscore/imscore/pkg/sip"
)

// takePreferredIdentities removes P-Preferred-Identity and returns the one or
// two URIs that it may hold (RFC 3325 9.2).
func (p *PCSCF) takePreferredIdentities(m *sip.Message) (uris []sip.URI) {
	for value := range m.Values(sip.HPPreferredIdentity) {
		if preferred, err := sip.ParseAddress(value); err == nil && len(uris) < 2 {
			uris = append(uris, p.inHomeDomain(preferred.URI))
		}
	}
	m.Del(sip.HPPreferredIdentity)
	return uris
}

// assertIdentity asserts the first wish that the contact has registered, or
// else a default identity, and returns the registration that it belongs to.
// With several registrations, from says whose default it is.
func assertIdentity(m *sip.Message, c access.Contact, wishes []sip.URI, from sip.URI) *access.Registration {
	for _, wish := range wishes {
		for _, g := range c.Registrations {
			id, ok := g.Find(wish)
			if !ok {
				continue
			}
			if id.Wildcard != nil {
				if m.IsRequest() {
					m.Add(sip.HPProfileKey, id.Value) // RFC 5002
				}
				id.Value = "<" + wish.AOR() + ">"
			}
			m.Add(sip.HPAssertedIdentity, id.Value)
			return g
		}
	}
	g := c.Registrations[0]
	if len(c.Registrations) > 1 {
		key := access.KeyOf(from)
		g = c.Registrations[max(0, slices.IndexFunc(c.Registrations, func(g *access.Registration) bool { return g.Covers(key) }))]
	}
	m.Add(sip.HPAssertedIdentity, g.Identities[0].Value)
	return g
}
