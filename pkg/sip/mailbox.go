package sip

// The schemes of an instant inbox (RFC 3860) and a presentity (RFC 3859).
const (
	SchemeIM   Scheme = "im"
	SchemePres Scheme = "pres"
)

// Mailbox returns the SIP URI with the user and domain of an im or pres URI.
func (u URI) Mailbox() (URI, bool) {
	if u.Scheme != SchemeIM && u.Scheme != SchemePres {
		return URI{}, false
	}
	mailbox, err := parseSIPURI(SchemeSIP, u.User)
	if err != nil || mailbox.User == "" {
		return URI{}, false
	}
	return URI{Scheme: SchemeSIP, User: mailbox.User, Host: mailbox.Host}, true
}
