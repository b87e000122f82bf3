package cx

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"

	"github.com/imscore/imscore/internal/diametertest"
	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/pkg/diameter"
)

const (
	impi   = "001010000000001@ims.test"
	impu   = "sip:alice@ims.test"
	server = "sip:scscf.ims.test:6060"
)

var (
	hssAddr     = netip.MustParseAddrPort("192.0.2.1:3868")
	scscfOrigin = Origin{Host: "scscf.ims.test", Realm: "ims.test"}
)

// stub is an HSS and an S-CSCF that records a request and gives a set answer.
type stub struct {
	request, answer any
	err             error
}

func respond[A any](s *stub, request any) (A, error) {
	s.request = request
	answer, _ := s.answer.(A)
	return answer, s.err
}

func (s *stub) UserAuthorization(_ context.Context, q UAR) (UAA, error) { return respond[UAA](s, q) }
func (s *stub) MultimediaAuth(_ context.Context, q MAR) (MAA, error)    { return respond[MAA](s, q) }
func (s *stub) ServerAssignment(_ context.Context, q SAR) (SAA, error)  { return respond[SAA](s, q) }
func (s *stub) LocationInfo(_ context.Context, q LIR) (LIA, error)      { return respond[LIA](s, q) }
func (s *stub) RegistrationTermination(_ context.Context, q RTR) (RTA, error) {
	return respond[RTA](s, q)
}

func (s *stub) PushProfile(_ context.Context, q PPR) error {
	s.request = q
	return s.err
}

func startServer(t *testing.T, network *memnet.Network, hss HSS) *Server {
	s, err := Listen(ServerConfig{HSS: hss, ServerConfig: diameter.ServerConfig{
		Node: diameter.Node{Host: "hss.ims.test", Realm: "ims.test", Network: network}, TCP: []netip.AddrPort{hssAddr},
	}})
	wantEqual(t, err, nil)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func startClient(t *testing.T, network *memnet.Network) *Client {
	c, err := Dial(ClientConfig{
		Node:  diameter.Node{Host: scscfOrigin.Host, Realm: scscfOrigin.Realm, Network: network},
		Peers: []diameter.Peer{{Host: hssAddr.Addr().String()}},
	})
	wantEqual(t, err, nil)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// connected returns our client and our server, with the stub behind the server.
func connected(t *testing.T) (*Client, *Server, *stub) {
	network, hss := memnet.New(), new(stub)
	s := startServer(t, network, hss)
	c := startClient(t, network)
	synctest.Wait()
	return c, s, hss
}

// scriptedHSS returns our client, connected to a scripted peer.
func scriptedHSS(t *testing.T) (*Client, *diametertest.Peer) {
	network := memnet.New()
	listener := diametertest.Listen(t, network, hssAddr)
	c := startClient(t, network)
	hss := diametertest.Accept(t, listener, "hss.localdomain")
	hss.Welcome(applicationID)
	synctest.Wait()
	return c, hss
}

// scriptedCSCF returns a scripted peer, connected to our server with the stub behind it.
func scriptedCSCF(t *testing.T) (*diametertest.Peer, *stub) {
	network, hss := memnet.New(), new(stub)
	startServer(t, network, hss)
	cscf := diametertest.Dial(t, network, hssAddr.Addr(), hssAddr, "kamailio.ims.test")
	cscf.Greet(applicationID)
	return cscf, hss
}

// scripted makes a call while script plays the HSS, and returns what the call did.
func scripted[Q, A any](t *testing.T, call func(context.Context, Q) (A, error), request Q, script func()) (answer A, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		answer, err = call(t.Context(), request)
	}()
	script()
	<-done
	return answer, err
}
