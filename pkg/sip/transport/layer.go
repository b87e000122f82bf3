// Package transport moves SIP messages over UDP, TCP, TLS and secure WebSocket
// (RFC 3261 18, RFC 7118). A socket or connection is found by its whole flow,
// local port included, and sending never waits.
package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/socket"
)

// The bounds on connections.
const (
	maxConnections  = 1 << 17
	maxPerAddress   = 1 << 12 // accepted from one address
	maxQueuedBytes  = 4 << 20 // waiting to be written to one connection
	maxUnanswered   = 256
	dialTimeout     = 2 * time.Second
	resendWindow    = 32 * time.Second // the life of a transaction
	transferTimeout = 10 * time.Second // a handshake, or one message in either direction
	// A connection that has never carried a message gets little patience. One that
	// has must outlast a call that rings, and may stay if it is still [Layer.Wanted].
	firstMessageTimeout = 32 * time.Second
	idleTimeout         = 5 * time.Minute
)

// ErrNoFlow means that the flow's connection is gone and cannot be reopened
// from this side.
var ErrNoFlow = errors.New("the flow has no connection")

// Kind says what a port listens for and how it connects.
type Kind uint8

// The kinds of port.
const (
	// Open takes UDP and TCP, and connects from any free port.
	Open Kind = iota
	// Server takes UDP and TCP and never connects: a protected server port.
	Server
	// Client takes UDP, and connects from this very port: a protected client port.
	Client
	// TLSServer takes TLS.
	TLSServer
	// TLSClient only connects, with TLS.
	TLSClient
	// WebSocketServer takes secure WebSocket.
	WebSocketServer
)

// Port is a local address to open.
type Port struct {
	Kind    Kind
	Addr    netip.AddrPort // port 0 takes a free one
	Network socket.Network // nil is the system's
	TLS     *tls.Config    // for the kinds that use TLS
}

type port struct {
	Port
	udp socket.PacketConn
}

// Receiver takes each message, with its Flow set, on the goroutine that read
// it. refusal is not nil for one that failed to parse.
type Receiver func(m *sip.Message, refusal *sip.Refusal)

// Layer is the sockets of one SIP element.
type Layer struct {
	// Wanted, if set before any port opens, spares an accepted connection that is
	// idle, such as a registered phone's only way in.
	Wanted func(sip.Flow) bool

	receive Receiver
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu        sync.RWMutex
	ports     map[netip.AddrPort]*port
	conns     map[sip.Flow]*conn
	accepted  map[netip.Addr]int
	listeners []io.Closer
	closed    bool
}

// New returns a layer with no ports.
func New(receive Receiver) *Layer {
	ctx, cancel := context.WithCancel(context.Background())
	return &Layer{
		receive: receive, ctx: ctx, cancel: cancel,
		ports: map[netip.AddrPort]*port{}, conns: map[sip.Flow]*conn{}, accepted: map[netip.Addr]int{},
	}
}

// Listen opens a port and returns its address.
func (l *Layer) Listen(spec Port) (netip.AddrPort, error) {
	if !spec.Addr.IsValid() || spec.Addr.Addr().IsUnspecified() {
		return netip.AddrPort{}, fmt.Errorf("cannot listen on %s: SIP needs one definite address", spec.Addr)
	}
	if spec.Network == nil {
		spec.Network = socket.System{}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return netip.AddrPort{}, errors.New("the transport layer is closed")
	}
	// A port that is free for UDP may be taken for TCP.
	for retries := 8; ; retries-- {
		p := &port{Port: spec}
		err := l.open(p)
		if err == nil {
			l.ports[p.Addr] = p
			return p.Addr, nil
		}
		if spec.Addr.Port() != 0 || retries == 0 || !errors.Is(err, syscall.EADDRINUSE) {
			return netip.AddrPort{}, err
		}
	}
}

func (l *Layer) open(p *port) (err error) {
	if p.Kind == Open || p.Kind == Server || p.Kind == Client {
		if p.udp, err = p.Network.ListenUDP(p.Addr); err != nil {
			return err
		}
		p.Addr = socket.AddrPort(p.udp.LocalAddr())
		if l.feed(p) {
			return nil
		}
	}
	if p.Kind != Client && p.Kind != TLSClient {
		listener, err := p.Network.ListenTCP(p.Addr)
		if err != nil {
			if p.udp != nil {
				_ = p.udp.Close()
			}
			return err
		}
		p.Addr = socket.AddrPort(listener.Addr())
		l.listeners = append(l.listeners, listener)
		l.workers.Go(func() { l.accept(p, listener) })
	}
	if p.udp != nil {
		l.workers.Go(func() { l.readDatagrams(p) })
	}
	return nil
}

// Send transmits data on a flow, connecting first if the port may. The layer
// keeps data. If the connection fails before the peer is next heard on it,
// failed is called, from any goroutine; it may be nil.
func (l *Layer) Send(flow sip.Flow, data []byte, failed func(error)) error {
	l.mu.RLock()
	p := l.ports[flow.Local]
	var c *conn
	if flow.Transport != sip.UDP {
		c = l.conns[flow]
	}
	l.mu.RUnlock()
	switch {
	case p == nil:
		return fmt.Errorf("no port at %s: %w", flow.Local, ErrNoFlow)
	case flow.Transport == sip.UDP:
		return p.sendDatagram(data, flow.Remote)
	case c == nil:
		return l.sendAnew(p, flow, outgoing{data, failed})
	case c.inbound || failed == nil:
		return c.enqueue(outgoing{data, failed})
	}
	sent := time.Now()
	retry := func(err error) {
		if deservesNewConnection(err, time.Since(sent)) {
			err = l.sendAnew(p, flow, outgoing{data, failed})
		}
		if err != nil {
			failed(err)
		}
	}
	if err := c.enqueue(outgoing{data, retry}); err != nil {
		retry(err)
	}
	return nil
}

// deservesNewConnection decides on a message of that age whose connection, which
// was there before it, has failed.
func deservesNewConnection(err error, age time.Duration) bool {
	if errors.Is(err, errCannotConnect) {
		// The last SYN of an attempt leaves halfway, and the peer may have come up since.
		cause, ok := errors.AsType[net.Error](err)
		return ok && cause.Timeout() && age < dialTimeout/2
	}
	// The peer may have closed our connection, or rebooted, without our knowing.
	// That deserves a new one, unless we closed it ourselves. An ACK is never
	// answered, so an old message must not count as lost.
	return age < resendWindow && !errors.Is(err, ErrNoFlow) && !errors.Is(err, errPeerTooSlow)
}

func (l *Layer) sendAnew(p *port, flow sip.Flow, out outgoing) error {
	c, err := l.dial(p, flow)
	if err != nil {
		return err
	}
	return c.enqueue(out)
}

// Connected reports whether the flow has a connection, open or being opened.
func (l *Layer) Connected(flow sip.Flow) bool { return l.Connection(flow) != 0 }

// Connection returns the connection that the flow has now, or zero.
func (l *Layer) Connection(flow sip.Flow) sip.ConnectionID {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if c := l.conns[flow]; c != nil {
		return c.id
	}
	return 0
}

// Disconnect resets the flow's connection, if it has one. The kernel keeps no
// trace of it, so nothing is sent later, when its SA is gone.
func (l *Layer) Disconnect(flow sip.Flow) {
	l.mu.RLock()
	c := l.conns[flow]
	l.mu.RUnlock()
	if c != nil {
		c.reset()
	}
}

// Release closes a [Client] port that is no longer needed, as a phone does
// after re-authentication.
func (l *Layer) Release(local netip.AddrPort) {
	l.mu.Lock()
	p := l.ports[local]
	delete(l.ports, local)
	l.mu.Unlock()
	if p != nil && p.udp != nil {
		_ = p.udp.Close()
	}
	for _, c := range l.connections() {
		if c.flow.Local == local {
			c.reset()
		}
	}
}

func (l *Layer) connections() []*conn {
	l.mu.RLock()
	defer l.mu.RUnlock()
	list := make([]*conn, 0, len(l.conns))
	for _, c := range l.conns {
		list = append(list, c)
	}
	return list
}

// Close closes every port and connection and waits for their goroutines. A
// Receiver must not call it.
func (l *Layer) Close() {
	l.mu.Lock()
	l.closed = true
	for _, listener := range l.listeners {
		_ = listener.Close()
	}
	for _, p := range l.ports {
		if p.udp != nil {
			_ = p.udp.Close()
		}
	}
	l.listeners = nil
	clear(l.ports)
	l.mu.Unlock()
	l.cancel()
	for _, c := range l.connections() {
		c.fail(ErrNoFlow)
	}
	l.workers.Wait()
}

func (l *Layer) deliver(data []byte, flow sip.Flow, on sip.ConnectionID, load sip.Load) {
	m, err := sip.Parse(data)
	m.Load = load
	m.Flow, m.Connection = flow, on
	refusal, _ := errors.AsType[*sip.Refusal](err)
	l.receive(m, refusal)
}
