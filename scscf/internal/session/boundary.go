package session

import (
	"strings"

	"github.com/imscore/imscore/pkg/ims"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/scscf/internal/dialog"
)

// charge is what the S-CSCF puts in P-Charging-Vector. The type of an IOI follows
// from the link: 1 to the P-CSCF, 2 to another network or S-CSCF, 3 to a server.
type charge struct{ icid, origIOI, termIOI string }

// prepare makes a request or response fit for the link that it leaves by. Only
// an application server learns of the access network and the served user.
func prepare(m *sip.Message, to dialog.Link, c charge) {
	m.Set(sip.HPChargingVector, c.vector(m, to))
	if to == dialog.Server {
		return
	}
	m.Del(sip.HPServedUser, sip.HPProfileKey, sip.HPUserDatabase, sip.HRelayedCharge)
	if m.RequestURI.Scheme != sip.SchemeURN { // an emergency centre needs the cell
		m.Del(sip.HPAccessNetworkInfo, sip.HCellularNetworkInfo)
	}
	if to == dialog.Foreign {
		m.Del(sip.HPChargingFunctionAddresses)
	}
}

// vector rebuilds the charging vector of m. access-network-charging-info is no
// one parameter but a family that grows with each access, so what is kept is listed.
func (c charge) vector(m *sip.Message, to dialog.Link) string {
	b := make([]byte, 0, 192)
	b = append(append(b, ims.ICID+"="...), sip.QuoteIfNeeded(c.icid)...)
	for name, value := range sip.Params(m.Get(sip.HPChargingVector)).All() {
		switch strings.ToLower(name) {
		case ims.ICID, ims.OrigIOI, ims.TermIOI, ims.TransitIOI:
			continue
		case "icid-generated-at", "related-icid", "related-icid-generated-at":
		default:
			if to != dialog.Server {
				continue
			}
		}
		if b = append(append(b, ';'), name...); value != "" {
			b = append(append(b, '='), value...)
		}
	}
	if c.origIOI != "" {
		b = append(append(b, ";"+ims.OrigIOI+"="...), sip.QuoteIfNeeded(c.origIOI)...)
	}
	if c.termIOI != "" {
		b = append(append(b, ";"+ims.TermIOI+"="...), sip.QuoteIfNeeded(c.termIOI)...)
	}
	return string(b)
}

// departing removes what must stay in the trust domain from a request that
// leaves it (TS 24.229 4.4, RFC 3325 7).
func (r *Router) departing(req *sip.Message, flow sip.Flow) {
	if _, trusted := r.Element.Peer(flow); trusted {
		return
	}
	req.Del(sip.HPAccessNetworkInfo, sip.HCellularNetworkInfo, sip.HPChargingVector, sip.HPChargingFunctionAddresses,
		sip.HPAssertedService, sip.HPServedUser, sip.HPProfileKey, sip.HPVisitedNetworkID)
	if hidesIdentity(req) {
		req.Del(sip.HPAssertedIdentity)
	}
}

func hidesIdentity(m *sip.Message) bool {
	for list := range m.Values(sip.HPrivacy) {
		for value := range sip.Params(list).All() {
			if strings.EqualFold(value, "id") || strings.EqualFold(value, "header") {
				return true
			}
		}
	}
	return false
}

// arriving removes what a response from outside the trust domain may not assert.
func (r *Router) arriving(resp *sip.Message) {
	if _, trusted := r.Element.Peer(resp.Flow); !trusted {
		resp.Del(sip.HPAssertedIdentity, sip.HPAssertedService, sip.HPChargingVector, sip.HPChargingFunctionAddresses)
	}
}
