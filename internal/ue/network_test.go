package ue_test

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/digest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transport"
)

const (
	impi     = "alice@ims.test"
	identity = "sip:+15550100001@ims.test"
	route    = "<sip:orig@scscf.ims.test;lr>"
)

var (
	keys  = aka.Milenage(aka.Key{1}, aka.Key{2})
	suite = ipsec.Suite{Integrity: ipsec.HMACSHA1, Encryption: ipsec.AESCBC}
)

// network is a scripted IMS core with one phone.
type network struct {
	*testing.T
	ctx           context.Context
	wire          *memnet.Network
	phone         *ue.Phone
	phoneSAs, sas *memnet.Backend
	// clear is the unprotected port, and server and client are port_ps and port_pc.
	clear, server, client *siptest.Peer

	set      ipsec.Set
	sqn      aka.SQN
	vector   aka.Vector
	security string // the last Security-Server
}

// story runs under fake time, and checks that the phone leaves nothing behind.
func story(t *testing.T, configure func(*ue.Config), tell func(n *network)) {
	synctest.Test(t, func(t *testing.T) {
		wire := memnet.New()
		n := &network{T: t, ctx: t.Context(), wire: wire, phoneSAs: wire.NewBackend(), sas: wire.NewBackend()}
		n.clear = siptest.NewPeer(t, wire, "10.0.0.1:5060")
		n.server = n.protectedPort(transport.Server, 5063)
		config := ue.Config{
			IMPI: impi, SIM: ue.NewSIM(keys), PCSCF: n.clear.Addr, Local: netip.MustParseAddr("10.0.0.2"),
			Network: wire, IPsec: n.phoneSAs, Transport: sip.UDP,
		}
		if configure != nil {
			configure(&config)
		}
		var err error
		if n.phone, err = ue.New(config); err != nil {
			t.Fatal(err)
		}
		defer func() {
			n.phone.Vanish()
			n.holds(0)
		}()
		tell(n)
	})
}

func withPassword(c *ue.Config) { c.SIM, c.IPsec, c.Password = nil, nil, "secret" }

func (n *network) protectedPort(kind transport.Kind, port uint16) *siptest.Peer {
	return siptest.NewPeerOn(n.T, transport.Port{Kind: kind, Addr: netip.AddrPortFrom(n.clear.Addr.Addr(), port), Network: n.sas})
}

// start runs a step of the phone while the script plays the network, and
// returns a function that waits for its result.
func (n *network) start(step func(context.Context) error) func() error {
	result := make(chan error, 1)
	go func() { result <- step(n.ctx) }()
	return func() error { return <-result }
}

func (n *network) ok(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func (n *network) fails(err error, words string) {
	n.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		n.Fatalf("got error %v, want one that says %q", err, words)
	}
}

func same[T comparable](n *network, what string, got, want T) {
	n.Helper()
	if got != want {
		n.Fatalf("%s is %v, want %v", what, got, want)
	}
}

func (n *network) holds(sets int) {
	n.Helper()
	synctest.Wait()
	same(n, "the phone's number of SA sets", len(n.phoneSAs.Sets()), sets)
}

func (n *network) offerIn(req *sip.Message) ipsec.Endpoint {
	n.Helper()
	offers, err := ipsec.ParseMechanisms(slices.Collect(req.Values(sip.HSecurityClient))).Offers()
	n.ok(err)
	offers[0].Endpoint.Addr = req.Flow.Remote.Addr()
	return offers[0].Endpoint
}

func (n *network) credentialsIn(req *sip.Message, h sip.Header) *sip.Auth {
	n.Helper()
	auth, err := sip.ParseAuth(req.Get(h))
	n.ok(err)
	return &auth
}

// proves checks that a request knows the password.
func (n *network) proves(req *sip.Message, h sip.Header, algorithm digest.Algorithm, password string) digest.Exchange {
	n.Helper()
	auth := n.credentialsIn(req, h)
	exchange := digest.ExchangeOf(algorithm, auth, req)
	if !exchange.Verify(algorithm.HA1(impi, "ims.test", password), auth.Get("response")) {
		n.Fatalf("wrong response in:\n%s", req)
	}
	return exchange
}

// reply answers on the flow that TS 33.203 7.1 gives.
func (n *network) reply(req *sip.Message, status sip.Status, lines ...string) {
	n.Helper()
	n.respond(req, n.clear.Response(req, status, lines...))
}

func (n *network) respond(req, resp *sip.Message) {
	n.Helper()
	switch {
	case req.Flow.Local == n.clear.Addr:
		n.clear.SendBy(req.Flow.Transport, req.Flow.Remote, resp)
	case req.Flow.Transport == sip.TCP:
		n.server.SendBy(sip.TCP, req.Flow.Remote, resp)
	default:
		n.client.Send(n.set.Remote.Server(), resp)
	}
}

func (n *network) akaChallenge() string {
	n.sqn += 32
	n.vector = aka.NewVector(keys, aka.RAND{byte(n.sqn >> 5)}, n.sqn, aka.AMF{})
	return fmt.Sprintf(`WWW-Authenticate: Digest realm="ims.test", nonce="%s", algorithm=AKAv1-MD5, qop="auth-int,auth"`, n.vector.Nonce())
}

// challenge sends a 401 and installs the set that it announces.
func (n *network) challenge(req *sip.Message) {
	n.Helper()
	challenge, client := n.akaChallenge(), n.protectedPort(transport.Client, 0)
	own := ipsec.Endpoint{
		Addr: client.Addr.Addr(), ClientPort: client.Addr.Port(), ServerPort: n.server.Addr.Port(),
		ClientSPI: ipsec.SPI(n.sqn + 1000), ServerSPI: ipsec.SPI(n.sqn + 1001),
	}
	set := ipsec.Set{Local: own, Remote: n.offerIn(req), Suite: suite, Keys: ipsec.Keys{CK: n.vector.CK, IK: n.vector.IK}}
	n.ok(n.sas.Install(set, 1000*time.Hour))
	n.security = ipsec.Offer{Suite: suite, Endpoint: own}.Format(500)
	n.reply(req, sip.StatusUnauthorized, challenge, "Security-Server: "+n.security)
	n.set, n.client = set, client
}

// protected returns the next request, which must be sent as the newest set demands.
func (n *network) protected(method sip.Method) *sip.Message {
	n.Helper()
	req := n.server.ExpectRequest(method)
	same(n, "the source", req.Flow.Remote, n.set.Remote.Client())
	same(n, "the port in Via", req.Via().Port, n.set.Remote.ServerPort)
	same(n, "Security-Verify", req.Get(sip.HSecurityVerify), n.security)
	return req
}

func (n *network) grant(req *sip.Message, seconds int, lines ...string) {
	n.Helper()
	n.reply(req, sip.StatusOK, append(lines, "Contact: <sip:other@10.9.9.9>;expires=5",
		fmt.Sprintf("Contact: %s;expires=%d", req.Get(sip.HContact), seconds),
		"P-Associated-URI: <"+identity+">", "Service-Route: "+route)...)
}

// authenticate challenges a REGISTER and accepts the answer, which it returns.
func (n *network) authenticate(first *sip.Message, seconds int) *sip.Message {
	n.Helper()
	n.challenge(first)
	second := n.protected(sip.Register)
	n.proves(second, sip.HAuthorization, digest.AKAv1MD5, string(n.vector.XRES))
	same(n, "the repeated Security-Client", n.offerIn(second), n.offerIn(first))
	n.grant(second, seconds)
	return second
}

func (n *network) register(seconds int) *sip.Message {
	n.Helper()
	done := n.start(n.phone.Register)
	last := n.authenticate(n.clear.ExpectRequest(sip.Register), seconds)
	n.ok(done())
	return last
}

// send sends a request from port_pc to port_us.
func (n *network) send(req *sip.Message) *sip.Message {
	n.Helper()
	n.client.Send(n.set.Remote.Server(), req)
	return req
}
