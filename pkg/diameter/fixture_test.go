package diameter_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/diametertest"
	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/pkg/diameter"
)

const (
	appID = 4242
	echo  = 700 // answers with the User-Name that it got
	slow  = 701 // does so after half a second
	crash = 702
	huge  = 703
	stuck = 704 // answers when its context ends
)

var (
	success = diameter.Success.AVP()
	app     = diameter.Application{ID: appID, Vendors: []uint32{10415}, Handlers: map[uint32]diameter.Handler{
		echo: echoName,
		slow: func(ctx context.Context, m *diameter.Message) diameter.AVPs {
			time.Sleep(500 * time.Millisecond)
			return echoName(ctx, m)
		},
		crash: func(context.Context, *diameter.Message) diameter.AVPs { panic("a bug") },
		huge: func(context.Context, *diameter.Message) diameter.AVPs {
			return diameter.AVPs{success, diameter.UserName.Bytes(make([]byte, 1<<20))}
		},
		stuck: func(ctx context.Context, _ *diameter.Message) diameter.AVPs {
			<-ctx.Done()
			return diameter.AVPs{diameter.UnableToComply.AVP()}
		},
	}}
)

func echoName(_ context.Context, m *diameter.Message) diameter.AVPs {
	return diameter.AVPs{success, diameter.UserName.Text(text(m, diameter.UserName))}
}

func text(m *diameter.Message, a diameter.Attribute) string {
	return diameter.NewReader(m.AVPs).Text(a)
}

func result(m *diameter.Message) diameter.Result {
	return diameter.Result(diameter.NewReader(m.AVPs).Uint32(diameter.ResultCode))
}

type fataler interface {
	Helper()
	Fatalf(string, ...any)
}

func want[T any](t fataler, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}

func wantError(t fataler, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got %v, want %v", err, target)
	}
}

// lab is an in-memory network under fake time. A goroutine left over fails the test.
type lab struct {
	*testing.T
	network *memnet.Network
}

func inLab(t *testing.T, test func(lab)) {
	synctest.Test(t, func(t *testing.T) { test(lab{t, memnet.New()}) })
}

func address(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}), diameter.DefaultPort)
}

func (l lab) node(host string) diameter.Node {
	return diameter.Node{Host: host, Realm: "ims.test", Network: l.network}
}

// server listens on the address of that number, unless config has another.
func (l lab) server(n int, config diameter.ServerConfig) *diameter.Server {
	config.Node = l.node(fmt.Sprint("server", n))
	if config.TCP == nil {
		config.TCP = []netip.AddrPort{address(n)}
	}
	s, err := diameter.Listen(config, app)
	want(l, err, nil)
	l.Cleanup(func() { want(l, s.Close(), nil) })
	return s
}

// client connects to the first n addresses, after any peers that config has.
func (l lab) client(n int, config diameter.ClientConfig) *diameter.Client {
	config.Node = l.node("client")
	for i := range n {
		config.Peers = append(config.Peers, diameter.Peer{Host: address(i + 1).Addr().String()})
	}
	c, err := diameter.Dial(config, app)
	want(l, err, nil)
	l.Cleanup(func() { want(l, c.Close(), nil) })
	synctest.Wait()
	return c
}

// scriptedServers returns a client that is connected to n scripted peers.
func (l lab) scriptedServers(n int) (*diameter.Client, []*diametertest.Peer) {
	var accept []func() *diametertest.Peer
	for i := range n {
		listener := diametertest.Listen(l, l.network, address(i+1))
		accept = append(accept, func() *diametertest.Peer { return diametertest.Accept(l, listener, fmt.Sprint("server", i+1)) })
	}
	c := l.client(n, diameter.ClientConfig{})
	peers := make([]*diametertest.Peer, n)
	for i := range peers {
		peers[i] = accept[i]()
		peers[i].Realm = fmt.Sprint("realm", i+1)
		peers[i].Welcome(appID)
	}
	synctest.Wait()
	return c, peers
}

// dial connects a scripted peer to server 1, from that server's own address.
func (l lab) dial(host string) *diametertest.Peer {
	return diametertest.Dial(l, l.network, address(1).Addr(), address(1), host)
}

func (l lab) scriptedClient(host string, application uint32) *diametertest.Peer {
	p := l.dial(host)
	want(l, result(p.Greet(application)), diameter.Success)
	synctest.Wait()
	return p
}

type requester interface {
	Request(context.Context, uint32, diameter.AVPs) (*diameter.Message, error)
}

// begin sends a request, and returns the function that waits for its end.
func (l lab) begin(from requester, command uint32, avps ...diameter.AVP) func() (*diameter.Message, error) {
	var answer *diameter.Message
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = from.Request(l.Context(), command, avps)
		done <- err
	}()
	return func() (*diameter.Message, error) {
		err := <-done
		return answer, err
	}
}

// answered waits for a request that must get an answer.
func (l lab) answered(wait func() (*diameter.Message, error)) *diameter.Message {
	l.Helper()
	answer, err := wait()
	want(l, err, nil)
	return answer
}

// answerer returns who answers a request now.
func (l lab) answerer(c *diameter.Client) string {
	l.Helper()
	return text(l.answered(l.begin(c, echo)), diameter.OriginHost)
}

// takes checks how long f takes in fake time.
func (l lab) takes(least, most time.Duration, f func()) {
	l.Helper()
	start := time.Now()
	f()
	if took := time.Since(start); took < least || took > most {
		l.Fatalf("took %s, want %s to %s", took, least, most)
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
