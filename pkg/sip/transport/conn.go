package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/socket"
)

var (
	errTooManyConnections = errors.New("too many connections")
	errCannotConnect      = errors.New("cannot connect")
	errPeerTooSlow        = errors.New("the peer does not read what we send")
)

type outgoing struct {
	data   []byte
	failed func(error)
}

// conn is a connection and the queue in front of it. It has a writer goroutine
// only while there is something to write.
type conn struct {
	layer   *Layer
	flow    sip.Flow
	id      sip.ConnectionID
	inbound bool
	pace    pace // owned by the reader

	mu     sync.Mutex
	raw    net.Conn           // nil while connecting
	write  func([]byte) error // nil until the handshake is over
	queue  []outgoing
	queued int // bytes
	// unanswered is who to tell if the connection proves dead: the senders of
	// what was written since the peer was last heard.
	unanswered []func(error)
	writing    bool
	last       error // why to close once the queue is written
	heard      time.Time
	idle       *time.Timer
	err        error
}

// add registers a connection. An accepted one replaces what the flow had,
// since the peer has evidently lost that.
func (l *Layer) add(flow sip.Flow, inbound bool, serve func(*conn)) (*conn, error) {
	l.mu.Lock()
	old := l.conns[flow]
	switch {
	case l.closed:
		l.mu.Unlock()
		return nil, ErrNoFlow
	case old != nil && !inbound:
		l.mu.Unlock()
		return old, nil
	case len(l.conns) >= maxConnections || inbound && l.accepted[flow.Remote.Addr()] >= maxPerAddress:
		l.mu.Unlock()
		return nil, errTooManyConnections
	}
	c := &conn{layer: l, flow: flow, id: sip.ConnectionID(rand.Uint64() | 1), inbound: inbound}
	l.conns[flow] = c
	if inbound {
		l.accepted[flow.Remote.Addr()]++
	}
	l.workers.Go(func() { serve(c) })
	l.mu.Unlock()
	if old != nil {
		old.fail(ErrNoFlow)
	}
	return c, nil
}

func (l *Layer) remove(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conns[c.flow] == c {
		delete(l.conns, c.flow)
	}
	if addr := c.flow.Remote.Addr(); c.inbound {
		if l.accepted[addr]--; l.accepted[addr] == 0 {
			delete(l.accepted, addr)
		}
	}
}

func (l *Layer) accept(p *port, listener net.Listener) {
	const pause = 50 * time.Millisecond // lets a shortage of descriptors pass
	transport := map[Kind]sip.Transport{Open: sip.TCP, Server: sip.TCP, TLSServer: sip.TLS, WebSocketServer: sip.WSS}[p.Kind]
	for {
		raw, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(pause)
			continue
		}
		flow := sip.Flow{Transport: transport, Local: p.Addr, Remote: socket.AddrPort(raw.RemoteAddr())}
		if _, err := l.add(flow, true, func(c *conn) { c.serve(p, raw) }); err != nil {
			_ = raw.Close()
		}
	}
}

// dial keys the connection by the port's address even when it leaves from
// another, so that what arrives on it is attributed to the port.
func (l *Layer) dial(p *port, flow sip.Flow) (*conn, error) {
	from := netip.AddrPortFrom(p.Addr.Addr(), 0)
	switch {
	case p.Kind == Client && flow.Transport == sip.TCP:
		from = p.Addr
	case p.Kind == Open && flow.Transport == sip.TCP, p.Kind == TLSClient && flow.Transport == sip.TLS:
	default:
		return nil, ErrNoFlow
	}
	return l.add(flow, false, func(c *conn) {
		ctx, cancel := context.WithTimeout(l.ctx, dialTimeout)
		raw, err := p.Network.DialTCP(ctx, from, flow.Remote)
		cancel()
		if err != nil {
			c.fail(fmt.Errorf("%w to %s: %w", errCannotConnect, flow.Remote, err))
			return
		}
		c.serve(p, raw)
	})
}

// serve runs the handshakes and then reads until the connection ends.
func (c *conn) serve(p *port, raw net.Conn) {
	c.mu.Lock()
	dead := c.err != nil
	c.raw = raw
	c.mu.Unlock()
	if dead {
		_ = raw.Close()
		return
	}
	stream, err := c.secure(p, raw)
	switch {
	case err != nil:
	case c.flow.Transport == sip.WSS:
		err = c.readWebSocket(stream)
	default:
		err = c.readStream(stream)
	}
	c.finish(fmt.Errorf("connection with %s ended: %w", c.flow.Remote, err))
}

func (c *conn) secure(p *port, raw net.Conn) (net.Conn, error) {
	if !c.flow.Transport.Secure() {
		return raw, nil
	}
	side := tls.Client
	if c.inbound {
		side = tls.Server
	}
	ctx, cancel := context.WithTimeout(c.layer.ctx, transferTimeout)
	defer cancel()
	session := side(raw, p.TLS)
	return session, session.HandshakeContext(ctx)
}

// ready lets the queue flow.
func (c *conn) ready(write func([]byte) error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.write = write
	c.wakeWriter()
}

func (c *conn) enqueue(out outgoing) error {
	c.mu.Lock()
	if c.err != nil {
		defer c.mu.Unlock()
		return c.err
	}
	if c.queued+len(out.data) > maxQueuedBytes {
		c.mu.Unlock()
		c.fail(errPeerTooSlow)
		return errPeerTooSlow
	}
	c.queue, c.queued = append(c.queue, out), c.queued+len(out.data)
	c.wakeWriter()
	c.mu.Unlock()
	return nil
}

// wakeWriter needs mu. While err is nil the reader is still counted among the
// layer's workers or the writer is running, so Close cannot miss the new one.
func (c *conn) wakeWriter() {
	if !c.writing && c.err == nil && c.write != nil && len(c.queue) > 0 {
		c.writing = true
		c.layer.workers.Go(c.drain)
	}
}

func (c *conn) drain() {
	for {
		c.mu.Lock()
		if len(c.queue) == 0 {
			c.queue, c.writing = nil, false
			last := c.last
			c.mu.Unlock()
			if last != nil {
				c.fail(last)
			}
			return
		}
		out := c.queue[0]
		c.queue[0] = outgoing{}
		c.queue, c.queued = c.queue[1:], c.queued-len(out.data)
		if out.failed != nil && len(c.unanswered) < maxUnanswered {
			c.unanswered = append(c.unanswered, out.failed)
		}
		c.mu.Unlock()
		if err := c.write(out.data); err != nil {
			c.fail(err)
			return
		}
	}
}

// deliver passes a message up. That it came shows the connection to be alive.
func (c *conn) deliver(data []byte, behind time.Duration) {
	now := time.Now()
	c.mu.Lock()
	c.unanswered, c.heard = nil, now
	if c.idle == nil && c.inbound && c.err == nil {
		c.idle = time.AfterFunc(idleTimeout, c.dropIfIdle)
	}
	c.mu.Unlock()
	c.layer.deliver(data, c.flow, c.id, c.pace.measure(now, behind))
}

func (c *conn) dropIfIdle() {
	wanted := c.layer.Wanted != nil && c.layer.Wanted(c.flow)
	c.mu.Lock()
	left := idleTimeout - time.Since(c.heard)
	if wanted {
		left = idleTimeout
	}
	if left > 0 && c.err == nil {
		c.idle.Reset(left)
	}
	c.mu.Unlock()
	if left <= 0 {
		c.fail(ErrNoFlow)
	}
}

// finish ends the connection once what is queued, such as a 400, has left.
func (c *conn) finish(err error) {
	c.mu.Lock()
	c.last = err
	writing := c.writing
	c.mu.Unlock()
	if !writing {
		c.fail(err)
	}
}

func (c *conn) reset() {
	c.mu.Lock()
	if tcp, ok := c.raw.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0) // it may have closed already
	}
	c.mu.Unlock()
	c.fail(ErrNoFlow)
}

// fail closes the connection and reports each message that may not have arrived.
func (c *conn) fail(err error) {
	c.mu.Lock()
	if c.err != nil {
		c.mu.Unlock()
		return
	}
	raw, unsent, unanswered := c.raw, c.queue, c.unanswered
	c.err, c.queue, c.unanswered = err, nil, nil
	if c.idle != nil {
		c.idle.Stop()
	}
	c.mu.Unlock()
	c.layer.remove(c)
	if raw != nil {
		_ = raw.Close()
	}
	if c.layer.ctx.Err() != nil {
		return // the element is stopping, and has nobody to tell
	}
	for _, failed := range unanswered {
		failed(err)
	}
	for _, out := range unsent {
		if out.failed != nil {
			out.failed(err)
		}
	}
}
