// Package memnet is an in-memory [socket.Network]. It blocks only on channels,
// so whole flows run on it under testing/synctest.
package memnet

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/imscore/imscore/pkg/socket"
)

const (
	udpQueue       = 4096
	acceptQueue    = 128
	firstEphemeral = 40000
)

// Packet is a datagram, or with TCP set an attempt to connect.
type Packet struct {
	From, To netip.AddrPort
	TCP      bool
	Data     []byte
	sent     time.Time
}

// Network is one flat network on which every address exists.
type Network struct {
	mu        sync.Mutex
	udp       map[netip.AddrPort]*udpConn
	tcp       map[netip.AddrPort]*listener
	protected map[netip.AddrPort]*Backend
	ephemeral uint16
	lose      func(Packet) bool
}

// New returns an empty network.
func New() *Network {
	return &Network{
		udp: map[netip.AddrPort]*udpConn{}, tcp: map[netip.AddrPort]*listener{}, protected: map[netip.AddrPort]*Backend{},
	}
}

// Lose shows each packet to lose, and drops those for which it returns true.
func (n *Network) Lose(lose func(Packet) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lose = lose
}

func (n *Network) lost(p Packet) bool {
	n.mu.Lock()
	lose := n.lose
	n.mu.Unlock()
	return lose != nil && lose(p) || !n.carries(p.From, p.To)
}

// complete fills in what the system would choose. The caller holds mu.
func (n *Network) complete(local netip.AddrPort) netip.AddrPort {
	if local.Port() != 0 {
		return local
	}
	n.ephemeral = (n.ephemeral + 1) % (65535 - firstEphemeral)
	return netip.AddrPortFrom(local.Addr(), firstEphemeral+n.ephemeral)
}

// ListenUDP implements [socket.Network].
func (n *Network) ListenUDP(local netip.AddrPort) (socket.PacketConn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if local = n.complete(local); n.udp[local] != nil {
		return nil, fmt.Errorf("UDP %s: %w", local, syscall.EADDRINUSE)
	}
	c := &udpConn{network: n, local: local, queue: make(chan Packet, udpQueue), closed: make(chan struct{})}
	n.udp[local] = c
	return c, nil
}

// ListenTCP implements [socket.Network].
func (n *Network) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if local = n.complete(local); n.tcp[local] != nil {
		return nil, fmt.Errorf("TCP %s: %w", local, syscall.EADDRINUSE)
	}
	l := &listener{network: n, local: local, queue: make(chan net.Conn, acceptQueue), closed: make(chan struct{})}
	n.tcp[local] = l
	return l, nil
}

// DialTCP implements [socket.Network].
func (n *Network) DialTCP(ctx context.Context, local, remote netip.AddrPort) (net.Conn, error) {
	if !local.IsValid() {
		local = netip.AddrPortFrom(remote.Addr(), 0)
	}
	if n.lost(Packet{From: local, To: remote, TCP: true}) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.tcp[remote]
	if l == nil || len(l.queue) == acceptQueue {
		return nil, fmt.Errorf("TCP %s: %w", remote, syscall.ECONNREFUSED)
	}
	local = n.complete(local)
	near, far := net.Pipe()
	l.queue <- stream{far, n, remote, local}
	return stream{near, n, local, remote}, nil
}

type udpConn struct {
	network *Network
	local   netip.AddrPort
	queue   chan Packet
	waited  time.Duration
	closed  chan struct{}
}

func (c *udpConn) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	select {
	case p := <-c.queue:
		c.waited = time.Since(p.sent)
		return copy(b, p.Data), p.From, nil
	case <-c.closed:
		return 0, netip.AddrPort{}, net.ErrClosed
	}
}

func (c *udpConn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	p := Packet{From: c.local, To: to, Data: bytes.Clone(b), sent: time.Now()}
	if c.network.lost(p) {
		return len(b), nil
	}
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if peer := c.network.udp[to]; peer != nil && len(peer.queue) < udpQueue {
		peer.queue <- p
	}
	return len(b), nil
}

func (c *udpConn) Backlog() socket.Backlog { return socket.Backlog{Waited: c.waited} }

func (c *udpConn) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(c.local) }

func (c *udpConn) Close() error {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if c.network.udp[c.local] == c {
		delete(c.network.udp, c.local)
		delete(c.network.protected, c.local)
		close(c.closed)
	}
	return nil
}

type listener struct {
	network *Network
	local   netip.AddrPort
	queue   chan net.Conn
	closed  chan struct{}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.queue:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.local) }

func (l *listener) Close() error {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	if l.network.tcp[l.local] != l {
		return nil
	}
	delete(l.network.tcp, l.local)
	close(l.closed)
	for {
		select {
		case c := <-l.queue:
			_ = c.Close()
		default:
			return nil
		}
	}
}

type stream struct {
	net.Conn
	network       *Network
	local, remote netip.AddrPort
}

// Write loses what no SA carries, as a real connection would until it timed out.
func (s stream) Write(b []byte) (int, error) {
	if !s.network.carries(s.local, s.remote) {
		return len(b), nil
	}
	return s.Conn.Write(b)
}

func (s stream) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(s.local) }
func (s stream) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.remote) }
