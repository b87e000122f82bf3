package hss

import (
	"context"
	"crypto/rand"
	"slices"

	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/digest"
)

// grant is what a MAR was allowed under the lock. The cryptography follows outside it.
type grant struct {
	*Subscriber
	scheme   cx.Scheme
	sqn      aka.SQN
	reserved *batch // if not nil, it must be stored before sqn is used
}

// MultimediaAuth answers a MAR (TS 29.228 6.3.1).
func (h *HSS) MultimediaAuth(ctx context.Context, req cx.MAR) (cx.MAA, error) {
	var g grant
	var err error
	if h.serve(ctx, func() *batch { g, err = h.grant(req); return g.reserved }) != nil {
		return cx.MAA{}, cx.UnableToComply
	}
	if err != nil {
		return cx.MAA{}, err
	}
	answer := cx.MAA{IMPI: g.IMPI, Scheme: g.scheme}
	switch g.scheme {
	case cx.SchemeDigest:
		answer.Digest = digestSecret(req.IMPI, h.cfg.Domain, g.Password)
	case cx.SchemeNASS:
		answer.LineIDs = g.LineIDs
	case cx.SchemeGIBA:
		answer.Address = g.Address
	default:
		answer.Vector = newVector(g.SIM, g.sqn)
	}
	return answer, nil
}

func (h *HSS) grant(req cx.MAR) (grant, error) {
	t, err := h.findRegistrant(req.IMPI, req.IMPU)
	if err != nil {
		return grant{}, err
	}
	g := grant{Subscriber: t.Subscriber, scheme: t.resolve(req.Scheme)}
	switch {
	case !t.supports(g.scheme):
		return grant{}, cx.AuthSchemeNotSupported
	case req.ServerName == "":
		return grant{}, cx.MissingAVP
	case g.scheme == cx.SchemeDigest:
		h.flag(t.user, req.IMPI, t.reassignable)
	case g.scheme == cx.SchemeAKAv1 || g.scheme == cx.SchemeAKAv2:
		if g.sqn, g.reserved, err = h.sequence(t.user, req); err != nil {
			h.cfg.Log.Warn().Str("impi", t.IMPI).Err(err).Msg("no authentication vector")
			return grant{}, cx.UnableToComply
		}
	}
	from, r := h.caller(req.ServerName, req.Origin), t.get(t.id.Set)
	refresh := r.state == Registered && r.server.is(from.name)
	bundled := g.scheme == cx.SchemeNASS || g.scheme == cx.SchemeGIBA
	h.reassign(t, from)
	r.server, r.pending = from, r.pending || !refresh && !bundled
	h.record(t.user, r)
	return g, nil
}

// sequence takes the SQN for a vector, after any resynchronisation by the assigned S-CSCF.
func (h *HSS) sequence(u *user, req cx.MAR) (aka.SQN, *batch, error) {
	if current, _ := h.assigned(u); req.Resync != nil && current.is(req.ServerName) {
		highest, err := aka.Resynchronise(u.SIM.functions(), req.Resync.RAND, req.Resync.AUTS)
		if err != nil {
			return 0, nil, err
		}
		h.resynchronise(u.sqn, highest)
	}
	return h.nextSQN(u.sqn)
}

// resolve picks the scheme when the S-CSCF cannot tell. The specification has
// Unknown fail for a subscriber with only a SIM; like Open5GS we send a vector,
// for SIPp and the phones that omit Authorization from their first REGISTER.
func (s *Subscriber) resolve(asked cx.Scheme) cx.Scheme {
	switch {
	case asked != cx.SchemeUnknown:
		return asked
	case s.Password != "":
		return cx.SchemeDigest
	case len(s.LineIDs) > 0:
		return cx.SchemeNASS
	}
	return cx.SchemeAKAv1
}

func (s *Subscriber) supports(scheme cx.Scheme) bool {
	switch scheme {
	case cx.SchemeAKAv1, cx.SchemeAKAv2:
		return s.SIM != nil
	case cx.SchemeDigest:
		return s.Password != ""
	case cx.SchemeNASS:
		return len(s.LineIDs) > 0
	case cx.SchemeGIBA:
		return s.Address.IsValid()
	}
	return false
}

func digestSecret(username, realm string, password Password) cx.DigestSecret {
	secret := cx.DigestSecret{Realm: realm, QOP: "auth"}
	for _, a := range [...]digest.Algorithm{digest.MD5, digest.SHA256} {
		secret.Hashes = append(secret.Hashes, cx.DigestHash{Algorithm: a, HA1: a.HA1(username, realm, string(password))})
	}
	return secret
}

// newVector avoids a RES with a zero byte, where SIPp 3.6.1 and some phones
// end it as if it were a C string. That discards 3% of draws with Milenage.
func newVector(sim *SIM, sqn aka.SQN) aka.Vector {
	functions := sim.functions()
	for {
		var challenge aka.RAND
		rand.Read(challenge[:])
		if v := aka.NewVector(functions, challenge, sqn, sim.AMF); !slices.Contains(v.XRES, 0) {
			return v
		}
	}
}
