package interop

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/digest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transport"
	"github.com/imscore/imscore/test/internal/lab"
)

// The messages name outside hosts, so everything is on the loopback device of
// one namespace. Whatever the core forwards, to its user or to another domain,
// ends at the far end.
const (
	tortureConfig = `
domain: example.com
ipsec: "off"
core: {peers: [127.0.0.1/32, 127.0.4.0/24]}
dns: {hosts: {services.example.com: [127.0.0.3]}}
scscf: {routing: {domains: [{domain: "*", via: ["sip:127.0.0.3"]}]}}
`
	farEndAddr = "127.0.0.3:5060"
	pcscfAddr  = "127.0.0.1:5060"
	tlsPort    = 5061
)

// sender is who sends the messages, and where to.
type sender struct {
	name, subnet, to string
	registered       bool
	// outcome says where this sender's standing overrides the table.
	outcome func(torture) sip.Status
}

var senders = []sender{
	{"registered phone", "127.0.2", pcscfAddr, true, func(c torture) sip.Status {
		switch c.name {
		case "wsinv": // its To tag claims a dialog that the phone does not have
			return sip.StatusForbidden
		case "semiuri", "badbranch": // Max-Forwards is 3, and a call has five hops
			return sip.StatusTooManyHops
		}
		return c.want
	}},
	{"stranger", "127.0.2", pcscfAddr, false, func(c torture) sip.Status {
		if c.want == forwarded {
			return sip.StatusForbidden
		}
		return c.want
	}},
	{"peer of the I-CSCF", "127.0.4", "127.0.0.1:4060", false, func(c torture) sip.Status {
		if c.name == "esc02" { // an I-CSCF looks for a user, and it names none
			return sip.StatusNotFound
		}
		return c.want
	}},
}

func TestTortureTableHasEveryMessageOfRFC4475(t *testing.T) {
	t.Parallel()
	files, err := os.ReadDir(testenv.Data(t, "rfc4475"))
	lab.Must(t, err)
	for _, file := range files {
		if !slices.ContainsFunc(tortures, func(c torture) bool { return c.name+".dat" == file.Name() }) {
			t.Errorf("%s has no row", file.Name())
		}
	}
	if len(tortures) != 49 {
		t.Errorf("the table has %d rows", len(tortures))
	}
}

func TestTortureMessagesHaveTheOutcomeOfRFC4475(t *testing.T) {
	t.Parallel()
	testenv.Data(t, "rfc4475")
	for _, s := range senders {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
				r := newRack(t, layout, s)
				for _, c := range tortures {
					t.Run(c.section+" "+c.name, func(t *testing.T) { r.try(t, c) })
				}
				r.stillCompletesACall(t)
				r.expectNothingElse(t)
			})
		})
	}
}

// rack is a core between a sender and a far end.
type rack struct {
	sender
	ns        *netlab.Namespace
	core      *lab.Core
	near, far *endpoint
	// registrant sends the REGISTERs that succeed, so that near keeps its standing.
	registrant *endpoint
	// The Call-IDs that must have had no answer, and that must not have passed.
	unanswered, stopped []string
}

func newRack(t *testing.T, layout lab.Layout, s sender) *rack {
	r := &rack{sender: s, ns: netlabtest.Namespace(t)}
	r.core = lab.StartCore(t, r.ns, layout, tortureConfig)
	// quotbal is answered at 5050, and mpart01 has a Route to 127.0.0.1:5080.
	r.near = newEndpoint(t, r.ns, s.subnet+".1:5060", s.subnet+".1:5050")
	r.registrant = newEndpoint(t, r.ns, s.subnet+".2:5060")
	_, err := r.near.layer.Listen(transport.Port{
		Kind: transport.TLSClient, Addr: netip.AddrPortFrom(r.near.addr.Addr(), tlsPort), Network: r.ns.System(),
		TLS: &tls.Config{InsecureSkipVerify: true}, // the core's certificate is self-signed
	})
	lab.Must(t, err)
	r.far = newEndpoint(t, r.ns, farEndAddr, "127.0.0.1:5080")
	for _, name := range []string{"caller", "watson", "j.user"} {
		r.core.AddUser(name)
	}
	r.core.AddUser("null-%00-null", "--identity", "sip:null-%00-null@example.com")
	r.core.AddUser("user",
		"--identity", "sip:UserB@example.com", "--identity", "sip:user;par=u%40example.net@example.com",
		"--identity", "sip:1_unusual.URI~(to-be!sure)&isn't+it$/crazy?%2C/;;*@example.com",
		"--identity", "sip:sips%3Auser%40example.com@example.net")
	return r
}

var callIDs = regexp.MustCompile(`(?im)^(?:call-id|i) *: *(\S+)`)

func (r *rack) try(t *testing.T, c torture) {
	raw := string(testenv.ReadData(t, "rfc4475/"+c.name+".dat"))
	from := r.near
	if c.want == bound {
		from = r.registrant
	}
	flow := from.flowTo(c.by, r.to)
	if c.by == sip.TLS && r.to == pcscfAddr {
		flow.Local, flow.Remote = netip.AddrPortFrom(flow.Local.Addr(), tlsPort), netip.AddrPortFrom(flow.Remote.Addr(), tlsPort)
	} else if c.by == sip.TLS {
		flow.Transport = sip.TCP // the core side has no TLS
	}
	r.far.register(t, r.far.flowTo(sip.UDP, pcscfAddr), "user")
	if r.registered && c.want != bound {
		r.near.register(t, flow, "caller")
	}
	var ids []string
	for _, match := range callIDs.FindAllStringSubmatch(raw, -1) {
		ids = append(ids, match[1])
	}
	id := append(ids, "")[0] // insuf has none

	from.send(t, flow, raw)
	switch want := r.outcome(c); want {
	case dropped:
		// Under these two Vias, a core that passed it on would send it to the far end.
		r.near.send(t, flow, strings.Replace(raw, "\r\n", fmt.Sprintf(
			"\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK1\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK2\r\n", r.to, farEndAddr), 1))
		r.unanswered, r.stopped = append(r.unanswered, id), append(r.stopped, id)
	case forwarded:
		r.expectForwarded(t, parse(t, raw))
	case bound:
		r.expectBound(t, flow, parse(t, raw), c.contacts)
		r.unanswered, r.stopped = append(r.unanswered, ids[1:]...), append(r.stopped, ids...)
	default:
		expectRefusal(t, r.near.final(t, id, want))
		r.stopped = append(r.stopped, id)
	}
}

func parse(t *testing.T, raw string) *sip.Message {
	t.Helper()
	m, err := sip.Parse([]byte(raw))
	lab.Must(t, err)
	return m
}

func expectRefusal(t *testing.T, resp *sip.Message) {
	t.Helper()
	if !resp.Has(sip.HWarning) {
		t.Errorf("the refusal gives no cause:\n%s", resp)
	}
	unsupported := slices.Collect(resp.Values(sip.HUnsupported))
	if resp.Status == sip.StatusBadExtension && !slices.Equal(unsupported, []string{"noProxiesSupportThis", "norDoAnyProxiesSupportThis"}) {
		t.Errorf("Unsupported is %q, not the tags of Proxy-Require", unsupported)
	}
}

func (r *rack) expectForwarded(t *testing.T, sent *sip.Message) {
	t.Helper()
	id := sent.CallID()
	got := r.far.await(t, "the request", func(m *sip.Message) bool {
		return m.CallID() == id && m.IsRequest()
	}, func() *sip.Message { return r.near.find(isFinal(id)) })
	if got.Method != sent.Method || got.Body() != sent.Body() {
		t.Errorf("the method or the body has changed:\n%s", got)
	}
	for _, h := range []sip.Header{sip.HFrom, sip.HTo, sip.HCSeq, sip.HContact, sip.HContentType} {
		if was, is := slices.Collect(sent.Values(h)), slices.Collect(got.Values(h)); !slices.Equal(was, is) {
			t.Errorf("%s was %q and is %q", h, was, is)
		}
	}
	// The sender's own Via has gained "received".
	if was, is := slices.Collect(sent.Values(sip.HVia))[1:], slices.Collect(got.Values(sip.HVia)); !slices.Equal(was, is[max(0, len(is)-len(was)):]) {
		t.Errorf("the lower Vias were %q, and all are %q", was, is)
	}
	r.far.send(t, got.Flow, sip.NewResponse(got, sip.StatusBusyHere).String())
	r.near.final(t, id, sip.StatusBusyHere)
}

func (r *rack) expectBound(t *testing.T, flow sip.Flow, req *sip.Message, want []string) {
	t.Helper()
	user := req.To().URI.User
	contacts, err := r.registrant.authenticate(t, flow, req).Addresses(sip.HContact)
	lab.Must(t, err)
	var answered, stored []string
	for _, contact := range contacts {
		answered = append(answered, contact.URI.String())
	}
	for _, g := range lab.List[admin.Registration](r.core, "registration") {
		if g.IMPI == user+"@example.com" {
			stored = append(stored, g.Contact)
		}
	}
	if want != nil && !slices.Equal(answered, want) || !slices.Equal(stored, answered) {
		t.Errorf("the 200 lists %q and the registrar holds %q, want %q", answered, stored, want)
	}
}

func (r *rack) stillCompletesACall(t *testing.T) {
	phone := func(user, addr string) *ue.Phone {
		return lab.Registered(t, r.ns, ue.Config{
			IMPI: user + "@example.com", Password: lab.Password, AutoAnswer: true,
			PCSCF: netip.MustParseAddrPort(pcscfAddr), Local: netip.MustParseAddr(addr),
		})
	}
	phone("watson", "127.0.0.5")
	call, err := phone("caller", "127.0.0.6").Call(lab.Context(t), "sip:watson@example.com")
	lab.Must(t, err)
	lab.Must(t, call.Hangup(lab.Context(t)))
}

// expectNothingElse comes last, when anything that was on its way has arrived.
func (r *rack) expectNothingElse(t *testing.T) {
	for e, ids := range map[*endpoint][]string{r.near: r.unanswered, r.registrant: r.unanswered, r.far: r.stopped} {
		if m := e.find(func(m *sip.Message) bool { return slices.Contains(ids, m.CallID()) }); m != nil {
			t.Errorf("%s should not have received:\n%s", e.addr, m)
		}
	}
}

// endpoint sends bytes as they are, and keeps all that it receives.
type endpoint struct {
	addr  netip.AddrPort
	layer *transport.Layer

	mu       sync.Mutex
	received []*sip.Message
}

func newEndpoint(t *testing.T, ns *netlab.Namespace, addrs ...string) *endpoint {
	e := &endpoint{addr: netip.MustParseAddrPort(addrs[0])}
	e.layer = transport.New(func(m *sip.Message, _ *sip.Refusal) { // a 400 echoes what was malformed
		e.mu.Lock()
		defer e.mu.Unlock()
		e.received = append(e.received, m)
	})
	t.Cleanup(e.layer.Close)
	for _, addr := range addrs {
		_, err := e.layer.Listen(transport.Port{Addr: netip.MustParseAddrPort(addr), Network: ns.System()})
		lab.Must(t, err)
	}
	return e
}

func (e *endpoint) flowTo(by sip.Transport, to string) sip.Flow {
	return sip.Flow{Transport: by, Local: e.addr, Remote: netip.MustParseAddrPort(to)}
}

func (e *endpoint) send(t *testing.T, flow sip.Flow, raw string) {
	t.Helper()
	lab.Must(t, e.layer.Send(flow, []byte(raw), nil))
}

func (e *endpoint) find(match func(*sip.Message) bool) *sip.Message {
	e.mu.Lock()
	defer e.mu.Unlock()
	if i := slices.IndexFunc(e.received, match); i >= 0 {
		return e.received[i]
	}
	return nil
}

// await waits for a message, and fails at once if instead finds one.
func (e *endpoint) await(t *testing.T, what string, match func(*sip.Message) bool, instead func() *sip.Message) (m *sip.Message) {
	t.Helper()
	lab.Eventually(t, what, func() bool {
		if other := instead(); other != nil && e.find(match) == nil {
			t.Fatalf("want %s, got:\n%s", what, other)
		}
		m = e.find(match)
		return m != nil
	})
	return m
}

func isFinal(id string) func(*sip.Message) bool {
	return func(m *sip.Message) bool { return m.CallID() == id && m.Status.Final() }
}

// final waits for a final response with that status. Only a 401 may come before it.
func (e *endpoint) final(t *testing.T, id string, want sip.Status) *sip.Message {
	t.Helper()
	return e.await(t, fmt.Sprint(want), func(m *sip.Message) bool { return m.CallID() == id && m.Status == want }, func() *sip.Message {
		return e.find(func(m *sip.Message) bool { return isFinal(id)(m) && m.Status != sip.StatusUnauthorized })
	})
}

func (e *endpoint) register(t *testing.T, flow sip.Flow, user string) {
	t.Helper()
	aor := "<sip:" + user + "@example.com>"
	req := siptest.Edit(&sip.Message{Method: sip.Register, RequestURI: sip.URI{Scheme: sip.SchemeSIP, Host: "example.com"}},
		fmt.Sprintf("Via: SIP/2.0/%s %s;branch=z9hG4bK%s", flow.Transport, e.addr, sip.NewToken()),
		"From: "+aor+";tag=1", "To: "+aor, "Call-ID: "+sip.NewToken(), "CSeq: 1 REGISTER", "Contact: <sip:"+user+"@"+e.addr.String()+">")
	e.send(t, flow, req.String())
	e.authenticate(t, flow, req)
}

// authenticate answers the challenge to a REGISTER that was sent, and returns the 200.
func (e *endpoint) authenticate(t *testing.T, flow sip.Flow, req *sip.Message) *sip.Message {
	t.Helper()
	challenge, err := sip.ParseAuth(e.final(t, req.CallID(), sip.StatusUnauthorized).Get(sip.HWWWAuthenticate))
	lab.Must(t, err)
	user, realm := req.To().URI.User+"@example.com", challenge.Get("realm")
	x := digest.Exchange{
		Algorithm: digest.MD5, Method: sip.Register, URI: req.RequestURI.String(),
		Nonce: challenge.Get("nonce"), QOP: "auth", NonceCount: "00000001", CNonce: "c",
	}
	req.Set(sip.HVia, req.Get(sip.HVia)+"-2")
	req.Set(sip.HCSeq, fmt.Sprint(req.CSeq().Number+1, " REGISTER"))
	req.Set(sip.HAuthorization, fmt.Sprintf(`Digest username=%q,realm=%q,uri=%q,nonce=%q,qop=auth,nc=00000001,cnonce="c",response=%q`,
		user, realm, x.URI, x.Nonce, x.Response(digest.MD5.HA1(user, realm, lab.Password))))
	e.send(t, flow, req.String())
	return e.final(t, req.CallID(), sip.StatusOK)
}
