package auth

import (
	"slices"

	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/scscf/internal/location"
)

// The schemes in this file need no challenge: the network vouches for the user.

// gprsBundled is TS 24.229 5.4.1.2.1E step 4.
func gprsBundled(at *Attempt, data cx.MAA) (Outcome, error) {
	if !data.Address.Contains(at.origin.ue) {
		return Outcome{}, forbid(CauseWrongAddress, "%s is not the address that the packet core gave to %.80s", at.origin.ue, at.IMPI)
	}
	return vouched(at, location.Security{Scheme: cx.SchemeGIBA, Address: data.Address}), nil
}

// nassBundled is 5.4.1.2.1D steps 3 and 4.
func nassBundled(at *Attempt, data cx.MAA) (Outcome, error) {
	switch line := accessOf(at.Request).lineID(); {
	case !at.origin.pcscf.NASS:
		return Outcome{}, forbid(CauseSchemeNotAllowed, "the P-CSCF is not marked for NASS-IMS bundled authentication")
	case len(data.LineIDs) == 0:
		return Outcome{}, sip.Refuse(sip.StatusInternalError, CauseBadHSSData, "the HSS sent no line identifier")
	case line == "" || !slices.Contains(data.LineIDs, line):
		return Outcome{}, forbid(CauseWrongLine, "the line %.80q is not one of %.80s", line, at.IMPI)
	}
	return vouched(at, location.Security{Scheme: cx.SchemeNASS}), nil
}

// trustedNode is 5.4.1.2.2E.
func trustedNode(at *Attempt) (Outcome, error) {
	if !at.origin.node.TrustedNode {
		return Outcome{}, forbid(CauseSchemeNotAllowed, "auth-done comes from a node that is not marked as trusted")
	}
	out := vouched(at, location.Security{Scheme: location.SchemeTrustedNode})
	out.Proof.Basis = at.Binding // a refresh does not concern the HSS
	return out, nil
}

func vouched(at *Attempt, security location.Security) Outcome {
	security.Protection = kept(at.protection)
	return Outcome{Proof: &Proof{IMPI: at.IMPI, Security: security}}
}
