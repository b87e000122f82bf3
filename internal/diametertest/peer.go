// Package diametertest is a Diameter peer that does only what a test tells it.
package diametertest

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/imscore/imscore/pkg/diameter"
	"github.com/imscore/imscore/pkg/socket"
)

// The commands of the base protocol.
const (
	CER = 257
	DWR = 280
	DPR = 282
)

// Relay is the application that a relay advertises.
const Relay = 0xffffffff

// patience is meant for fake time, where it costs nothing.
const patience = 5 * time.Minute

// Peer is one end of a connection. Its methods end the test when they fail.
type Peer struct {
	net.Conn
	Host, Realm string
	t           testing.TB
	serial      uint32
}

func newPeer(t testing.TB, conn net.Conn, err error, host string) *Peer {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return &Peer{Conn: conn, Host: host, Realm: "localdomain", t: t}
}

// Listen returns a listener that closes with the test.
func Listen(t testing.TB, network socket.Network, addr netip.AddrPort) net.Listener {
	t.Helper()
	listener, err := network.ListenTCP(addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// Accept waits for a connection.
func Accept(t testing.TB, listener net.Listener, host string) *Peer {
	t.Helper()
	conn, err := listener.Accept()
	return newPeer(t, conn, err, host)
}

// Dial connects from an address.
func Dial(t testing.TB, network socket.Network, from netip.Addr, to netip.AddrPort, host string) *Peer {
	t.Helper()
	conn, err := network.DialTCP(t.Context(), netip.AddrPortFrom(from, 0), to)
	return newPeer(t, conn, err, host)
}

// Welcome answers the CER with success, and returns it.
func (p *Peer) Welcome(application uint32) *diameter.Message {
	p.t.Helper()
	cer := p.Expect(CER)
	p.Answer(cer, diameter.Success.AVP(), diameter.AuthApplicationID.Uint32(application))
	return cer
}

// Greet sends a CER and returns the CEA.
func (p *Peer) Greet(application uint32) *diameter.Message {
	p.t.Helper()
	return p.Ask(p.Request(0, CER, diameter.AuthApplicationID.Uint32(application)))
}

// Request makes a request from this peer.
func (p *Peer) Request(application, command uint32, avps ...diameter.AVP) *diameter.Message {
	p.serial++
	return &diameter.Message{
		Flags: diameter.FlagRequest, Application: application, Command: command,
		HopByHop: p.serial, EndToEnd: p.serial, AVPs: p.signed(avps),
	}
}

func (p *Peer) signed(avps diameter.AVPs) diameter.AVPs {
	return append(diameter.AVPs{diameter.OriginHost.Text(p.Host), diameter.OriginRealm.Text(p.Realm)}, avps...)
}

// Ask sends a request and returns its answer.
func (p *Peer) Ask(request *diameter.Message) *diameter.Message {
	p.t.Helper()
	p.Send(request)
	return p.Expect(request.Command)
}

// Answer answers a request.
func (p *Peer) Answer(request *diameter.Message, avps ...diameter.AVP) {
	p.t.Helper()
	answer := *request
	answer.Flags, answer.AVPs = request.Flags&diameter.FlagProxiable, p.signed(avps)
	p.Send(&answer)
}

// Send writes a message as it is.
func (p *Peer) Send(m *diameter.Message) {
	p.t.Helper()
	b, err := m.MarshalBinary()
	if err == nil {
		_, err = p.Write(b)
	}
	if err != nil {
		p.t.Fatal(err)
	}
}

// Expect returns the next message, which must be of that command.
func (p *Peer) Expect(command uint32) *diameter.Message {
	p.t.Helper()
	_ = p.SetReadDeadline(time.Now().Add(patience))
	m, err := diameter.ReadMessage(p)
	if err != nil || m.Command != command {
		p.t.Fatalf("want command %d, got %+v, %v", command, m, err)
	}
	return m
}

// ExpectClose waits for the other side to close without another word.
func (p *Peer) ExpectClose() {
	p.t.Helper()
	start := time.Now()
	_ = p.SetReadDeadline(start.Add(patience))
	if m, _ := diameter.ReadMessage(p); m != nil || time.Since(start) >= patience {
		p.t.Fatalf("want the connection closed, got %+v", m)
	}
}
