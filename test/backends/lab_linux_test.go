package backends

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

func TestMain(m *testing.M) {
	if arguments := os.Getenv(victimVariable); arguments != "" {
		victim(arguments)
		return
	}
	netlabtest.Main(m)
}

const (
	patience = 45 * time.Second
	lifetime = time.Hour
)

var (
	aesCBC = ipsec.Suite{Integrity: ipsec.HMACSHA1, Encryption: ipsec.AESCBC}
	aesGCM = ipsec.Suite{Integrity: ipsec.NoIntegrity, Encryption: ipsec.AESGCM}
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b)
	return b
}

// node is a back end at one address of a host.
type node struct {
	ipsec.Backend
	host netlabtest.Host
	addr netip.Addr
}

func newNode(t *testing.T, mode backend.Mode, host netlabtest.Host, addr netip.Addr) node {
	t.Helper()
	b, err := backend.Open(mode, host.System(), []netip.Addr{addr})
	if errors.Is(err, backend.ErrUnavailable) && mode != backend.XFRM {
		testenv.Missing(t, "%v", err)
	}
	check(t, err)
	t.Cleanup(func() { check(t, b.Close()) })
	return node{b, host, addr}
}

// inFamilies runs a test with a core on the given back end and a phone on esp.
func inFamilies(t *testing.T, mode backend.Mode, test func(t *testing.T, core, phone node)) {
	t.Run("IPv4", func(t *testing.T) {
		h := netlabtest.Subnet(t, 2)
		test(t, newNode(t, mode, h[0], h[0].IPv4), newNode(t, backend.ESP, h[1], h[1].IPv4))
	})
	t.Run("IPv6", func(t *testing.T) {
		h := netlabtest.Subnet(t, 2)
		test(t, newNode(t, mode, h[0], h[0].IPv6), newNode(t, backend.ESP, h[1], h[1].IPv6))
	})
}

// end is the protected ports of one side.
type end struct {
	node
	ipsec.Endpoint
	client, server socket.PacketConn
	listener       net.Listener
}

func (n node) listen(t *testing.T) end {
	t.Helper()
	e := end{node: n}
	var err error
	e.client, err = n.ListenUDP(netip.AddrPortFrom(n.addr, 0))
	check(t, err)
	e.server, err = n.ListenUDP(netip.AddrPortFrom(n.addr, 0))
	check(t, err)
	e.listener, err = n.ListenTCP(local(e.server))
	check(t, err)
	e.Endpoint = ipsec.Endpoint{Addr: n.addr, ClientPort: local(e.client).Port(), ServerPort: local(e.server).Port()}
	watchdog := time.AfterFunc(patience, func() { _ = e.close() })
	t.Cleanup(func() { watchdog.Stop() })
	return e.withNewSPIs()
}

var spis atomic.Uint32

// withNewSPIs takes SPIs with the top bit set, which a signed integer would spoil.
func (e end) withNewSPIs() end {
	spi := ipsec.SPI(1<<31 + spis.Add(2))
	e.ClientSPI, e.ServerSPI = spi, spi+1
	return e
}

func (e end) close() error {
	return errors.Join(e.client.Close(), e.server.Close(), e.listener.Close())
}

func local(conn socket.PacketConn) netip.AddrPort { return socket.AddrPort(conn.LocalAddr()) }

func newSet(a, b end, suite ipsec.Suite) ipsec.Set {
	keys := ipsec.Keys{CK: [16]byte(random(16)), IK: [16]byte(random(16))}
	return ipsec.Set{Local: a.Endpoint, Remote: b.Endpoint, Suite: suite, Keys: keys}
}

func mirror(set ipsec.Set) ipsec.Set {
	set.Local, set.Remote = set.Remote, set.Local
	return set
}

// secure installs a set at both ends and returns it as a sees it.
func secure(t *testing.T, a, b end, suite ipsec.Suite) ipsec.Set {
	t.Helper()
	set := newSet(a, b, suite)
	check(t, a.Install(set, lifetime))
	check(t, b.Install(mirror(set), lifetime))
	return set
}

func (n node) counters(t *testing.T, set ipsec.Set) ipsec.Counters {
	t.Helper()
	c, err := n.Counters(set)
	check(t, err)
	return c
}

func expect(t *testing.T, conn socket.PacketConn, want []byte, from netip.AddrPort) {
	t.Helper()
	buf := make([]byte, 1<<16)
	n, source, err := conn.ReadFromUDPAddrPort(buf)
	check(t, err)
	if !bytes.Equal(buf[:n], want) || source != from {
		t.Fatalf("received %d bytes from %s (%.20q), want %d from %s", n, source, buf[:n], len(want), from)
	}
}

// deliver sends a datagram, which must be the next that its receiver reads. So
// it also shows that nothing sent before it got through.
func deliver(t *testing.T, from, to socket.PacketConn, size int) {
	t.Helper()
	data := random(size)
	_, err := from.WriteToUDPAddrPort(data, local(to))
	check(t, err)
	expect(t, to, data, local(from))
}

func connect(t *testing.T, from, to end) (dialed, accepted net.Conn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	dialed, err := from.DialTCP(ctx, from.Client(), to.Server())
	check(t, err)
	accepted, err = to.listener.Accept()
	check(t, err)
	if got := socket.AddrPort(accepted.RemoteAddr()); got != from.Client() || socket.AddrPort(dialed.LocalAddr()) != got {
		t.Fatalf("a connection from %s came from %s, want %s", dialed.LocalAddr(), got, from.Client())
	}
	deadline := time.Now().Add(patience)
	check(t, errors.Join(dialed.SetDeadline(deadline), accepted.SetDeadline(deadline)))
	return dialed, accepted
}

func stream(t *testing.T, from, to net.Conn, size int) {
	t.Helper()
	data, got := random(size), make([]byte, size)
	_, err := from.Write(data)
	check(t, err)
	_, err = io.ReadFull(to, got)
	check(t, err)
	if !bytes.Equal(got, data) {
		t.Fatal("the stream was changed")
	}
}

// exchangeUDP sends a datagram on each of the four SAs.
func exchangeUDP(t *testing.T, a, b end, size int) {
	t.Helper()
	deliver(t, a.client, b.server, size)
	deliver(t, b.server, a.client, size)
	deliver(t, b.client, a.server, size)
	deliver(t, a.server, b.client, size)
}

func exchangeTCP(t *testing.T, a, b end) {
	t.Helper()
	for _, ends := range [][2]end{{a, b}, {b, a}} {
		dialed, accepted := connect(t, ends[0], ends[1])
		stream(t, dialed, accepted, 8000)
		stream(t, accepted, dialed, 8000)
		check(t, accepted.Close())
		if n, err := dialed.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Fatalf("after the close: %d bytes, %v", n, err)
		}
		check(t, dialed.Close())
	}
}

// noClearText fails if UDP, TCP or an ICMP error that quotes them left the address.
func noClearText(t *testing.T, packets []netlabtest.Packet, from netip.Addr) {
	t.Helper()
	for _, p := range packets {
		if p.From.Addr() == from && (p.From.Port() != 0 || p.ESP == nil && bytes.Contains(p.Frame, secret)) {
			t.Fatalf("clear text from %s to %s: %x", p.From, p.To, p.Frame)
		}
	}
}

var secret = []byte("not for the wire")
