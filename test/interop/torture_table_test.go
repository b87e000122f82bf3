package interop

import "github.com/imscore/imscore/pkg/sip"

// Outcomes that are not a refusal.
const (
	dropped   sip.Status = 1 + iota // no answer, and not forwarded
	forwarded                       // the next hop gets it intact, and its answer comes back
	bound                           // challenged, and then registered
)

// torture is a message of RFC 4475 and what a proxy or registrar does with it.
// Where the RFC leaves a choice, the row has ours.
type torture struct {
	section, name string
	by            sip.Transport
	want          sip.Status
	// contacts are the URIs that a REGISTER binds.
	contacts []string
}

var tortures = []torture{
	{"3.1.1.1", "wsinv", sip.UDP, forwarded, nil},
	{"3.1.1.2", "intmeth", sip.TCP, forwarded, nil},
	{"3.1.1.3", "esc01", sip.UDP, forwarded, nil},
	{"3.1.1.4", "escnull", sip.UDP, bound, []string{"sip:%00@host5.example.com"}}, // one of its two: TS 24.229 5.4.1.2.3
	{"3.1.1.5", "esc02", sip.TCP, forwarded, nil},                                 // its method is not REGISTER
	{"3.1.1.6", "lwsdisp", sip.UDP, forwarded, nil},
	{"3.1.1.7", "longreq", sip.TCP, forwarded, nil},
	{"3.1.1.8", "dblreq", sip.UDP, bound, []string{"sip:j.user@host.example.com"}}, // and its INVITE is dropped
	{"3.1.1.9", "semiuri", sip.UDP, forwarded, nil},
	{"3.1.1.10", "transports", sip.UDP, forwarded, nil},
	{"3.1.1.11", "mpart01", sip.UDP, forwarded, nil},
	{"3.1.1.12", "unreason", sip.UDP, dropped, nil}, // valid, but it answers nothing
	{"3.1.1.13", "noreason", sip.UDP, dropped, nil}, // likewise

	{"3.1.2.1", "badinv01", sip.UDP, 400, nil},
	{"3.1.2.2", "clerr", sip.UDP, 400, nil},
	{"3.1.2.3", "ncl", sip.UDP, 400, nil},
	{"3.1.2.4", "scalar02", sip.TCP, 400, nil},
	{"3.1.2.5", "scalarlg", sip.TCP, dropped, nil},
	{"3.1.2.6", "quotbal", sip.UDP, 400, nil},
	{"3.1.2.7", "ltgtruri", sip.UDP, 400, nil},
	{"3.1.2.8", "lwsruri", sip.UDP, 400, nil},
	{"3.1.2.9", "lwsstart", sip.UDP, 400, nil},
	{"3.1.2.10", "trws", sip.TCP, 400, nil},
	{"3.1.2.11", "escruri", sip.UDP, 400, nil},
	{"3.1.2.12", "baddate", sip.UDP, forwarded, nil}, // a proxy has no use for Date
	{"3.1.2.13", "regbadct", sip.UDP, 400, nil},
	{"3.1.2.14", "badaspec", sip.UDP, 400, nil},
	{"3.1.2.15", "baddn", sip.UDP, 400, nil},
	{"3.1.2.16", "badvers", sip.UDP, 505, nil},
	{"3.1.2.17", "mismatch01", sip.UDP, 400, nil},
	{"3.1.2.18", "mismatch02", sip.UDP, 400, nil}, // or 501
	{"3.1.2.19", "bigcode", sip.UDP, dropped, nil},

	{"3.2.1", "badbranch", sip.UDP, forwarded, nil}, // matched as in RFC 2543

	{"3.3.1", "insuf", sip.UDP, 400, nil},
	{"3.3.2", "unkscm", sip.TCP, 416, nil},
	{"3.3.3", "novelsc", sip.TCP, 416, nil},
	{"3.3.4", "unksm2", sip.UDP, 400, nil},
	{"3.3.5", "bext01", sip.TLS, 420, nil},
	{"3.3.6", "invut", sip.UDP, forwarded, nil}, // 415 is for the endpoint to say
	{"3.3.7", "regaut01", sip.TCP, bound, nil},  // it has no Contact
	{"3.3.8", "multi01", sip.UDP, 400, nil},
	{"3.3.9", "mcl01", sip.UDP, 400, nil},
	{"3.3.10", "bcast", sip.UDP, dropped, nil},
	{"3.3.11", "zeromf", sip.UDP, 483, nil},
	{"3.3.12", "cparam01", sip.UDP, bound, []string{"sip:+19725552222@gw1.example.net"}},
	{"3.3.13", "cparam02", sip.UDP, bound, []string{"sip:+19725552222@gw1.example.net;unknownparam"}},
	{"3.3.14", "regescrt", sip.UDP, bound, []string{"sip:user@example.com?Route=%3Csip:sip.example.com%3E"}},
	{"3.3.15", "sdp01", sip.UDP, forwarded, nil}, // 406 is for the endpoint to say

	{"3.4.1", "inv2543", sip.UDP, forwarded, nil},
}
