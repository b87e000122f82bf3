package sip

import "strings"

// Number is a telephone number as a URI carries it (RFC 3966).
type Number struct {
	Digits  string // without "+" and separators; may hold * and #
	Global  bool   // it was written with "+"
	Context string // the phone-context parameter
}

// Number returns the number in a tel URI, or in the user part of a SIP URI
// that looks like one. Softphones leave user=phone out, so it is not required:
// the caller decides whether an all-digit user is a number or a name.
func (u URI) Number() (Number, bool) {
	text, params := u.User, u.Params
	if u.IsSIP() {
		text, params = SplitParams(u.User)
	} else if u.Scheme != SchemeTel {
		return Number{}, false
	}
	digits, global := strings.CutPrefix(withoutSeparators(Unescape(text)), "+")
	if !dialled.spans(digits) {
		return Number{}, false
	}
	return Number{Digits: digits, Global: global, Context: Unescape(params.Get("phone-context"))}, true
}

func withoutSeparators(number string) string {
	if dialled.spans(strings.TrimPrefix(number, "+")) {
		return number
	}
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-.() ", r) {
			return -1
		}
		return r
	}, number)
}

// IsSOS reports whether the URI is an emergency service URN (RFC 5031).
func (u URI) IsSOS() bool {
	const sos = "service:sos"
	return u.Scheme == SchemeURN && len(u.User) >= len(sos) && strings.EqualFold(u.User[:len(sos)], sos) &&
		(len(u.User) == len(sos) || u.User[len(sos)] == '.')
}
