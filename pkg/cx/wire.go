package cx

import (
	"strings"

	"github.com/imscore/imscore/pkg/diameter"
	"github.com/imscore/imscore/pkg/sip"
)

// writer gathers the AVPs of a message or a group.
type writer struct{ avps diameter.AVPs }

// newMessage starts with what every Cx message holds (TS 29.229 5.3, 6.1).
func newMessage() *writer {
	const noStateMaintained = 1
	w := &writer{avps: make(diameter.AVPs, 0, 10)}
	w.add(avpApplication)
	w.number(diameter.AuthSessionState, noStateMaintained)
	return w
}

var avpApplication = diameter.VendorSpecificApplicationID.Group(
	diameter.VendorID.Uint32(vendor3GPP), diameter.AuthApplicationID.Uint32(applicationID))

func (w *writer) add(avps ...diameter.AVP) { w.avps = append(w.avps, avps...) }

func (w *writer) number(a diameter.Attribute, values ...uint32) {
	for _, n := range values {
		w.add(a.Uint32(n))
	}
}

func (w *writer) text(a diameter.Attribute, values ...string) {
	for _, s := range values {
		w.add(a.Text(s))
	}
}

func (w *writer) optionalText(a diameter.Attribute, s string) {
	if s != "" {
		w.text(a, s)
	}
}

func (w *writer) group(a diameter.Attribute, fill func(*writer)) {
	var members writer
	fill(&members)
	w.add(a.Group(members.avps...))
}

// identities writes each in canonical form (TS 29.229 6.3.2), since PyHSS
// looks them up as they come.
func (w *writer) identities(impus ...string) {
	for _, impu := range impus {
		impu, _ = canonical(impu)
		w.text(avpPublicIdentity, impu)
	}
}

func readIdentities(r *diameter.Reader) []string {
	impus := r.Texts(avpPublicIdentity)
	for i, impu := range impus {
		var ok bool
		if impus[i], ok = canonical(impu); !ok {
			r.Reject(avpPublicIdentity, []byte(impu), "is not a URI")
		}
	}
	return impus
}

// readIdentity reads the Public-Identity of a request that must have one.
func readIdentity(r *diameter.Reader) string {
	r.Require(avpPublicIdentity)
	if impus := readIdentities(r); len(impus) > 0 {
		return impus[0]
	}
	return ""
}

// canonical returns the address of record, or impu and false if it is no URI.
// A wildcarded identity stays as it is: escapes would break its expression.
func canonical(impu string) (string, bool) {
	uri, err := sip.ParseURI(impu)
	switch {
	case strings.Count(impu, "!") >= 2 && (err != nil || strings.Count(uri.User, "!") >= 2):
		return impu, true
	case err != nil:
		return impu, false
	}
	return uri.AOR(), true
}

// readEnum reads one of the values from 0 to last.
func readEnum[T ~int32](r *diameter.Reader, a diameter.Attribute, last T) T {
	n := r.Uint32(a)
	if n > uint32(last) {
		r.Reject(a, r.Bytes(a), "has a value that Cx does not define")
	}
	return T(n)
}

func readOrigin(r *diameter.Reader) Origin {
	return Origin{Host: r.Text(diameter.OriginHost), Realm: r.Text(diameter.OriginRealm)}
}

func (w *writer) result(result Result) {
	if !result.Experimental() {
		w.number(diameter.ResultCode, result.Code())
		return
	}
	w.add(diameter.ExperimentalResult.Group(
		diameter.VendorID.Uint32(vendor3GPP), diameter.ExperimentalResultCode.Uint32(result.Code())))
}

// readResult lets a failure in Result-Code outweigh an Experimental-Result, and
// that outweigh a success, should an answer hold both.
func readResult(r *diameter.Reader) Result {
	base := Result(r.Uint32(diameter.ResultCode)) &^ experimental
	if !r.Has(diameter.ExperimentalResult) {
		r.Require(diameter.ResultCode)
		return base
	}
	group := r.Group(diameter.ExperimentalResult)
	group.Require(diameter.ExperimentalResultCode)
	result := experimental | Result(group.Uint32(diameter.ExperimentalResultCode))
	// PyHSS repeats an experimental code as Result-Code.
	if base != 0 && !base.OK() && base.Code() != result.Code() {
		return base
	}
	return result
}
