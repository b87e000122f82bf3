package protect

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"github.com/imscore/imscore/pkg/socket"
)

// tcpConn is what a driver's connections have of a *net.TCPConn.
type tcpConn interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
	SetLinger(seconds int) error
}

// handle ties a socket to its port.
type handle struct {
	backend *Backend
	port    *port
	close   func() error
	once    sync.Once
}

// Close may be called by both the socket's user and the back end.
func (h *handle) Close() (err error) {
	h.once.Do(func() {
		err = h.close()
		b := h.backend
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.sockets, h)
		err = errors.Join(err, b.release(h.port))
	})
	return err
}

// track hands a hold on p over to a socket. The back end must be locked and open.
func (b *Backend) track(p *port, closeSocket func() error) io.Closer {
	h := &handle{backend: b, port: p, close: closeSocket}
	b.sockets[h] = struct{}{}
	return h
}

func (b *Backend) holdForSocket(local netip.AddrPort) (*port, error) {
	if err := b.settle(); err != nil {
		return nil, err
	}
	return b.hold(local)
}

type packetConn struct {
	socket.PacketConn
	handle io.Closer
}

func (c packetConn) Close() error { return c.handle.Close() }

// ListenUDP implements [socket.Network].
func (b *Backend) ListenUDP(local netip.AddrPort) (socket.PacketConn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p, err := b.holdForSocket(local)
	if err != nil {
		return nil, err
	}
	_ = p.closeSink() // if it is still open, the next call fails
	udp, err := b.driver.ListenUDP(p.addr)
	if err != nil {
		return nil, errors.Join(err, b.release(p))
	}
	return &packetConn{udp, b.track(p, func() error {
		b.mu.Lock()
		defer b.mu.Unlock()
		err := udp.Close()
		_ = b.openSink(p) // it fails if the address has gone, and then nothing arrives
		return err
	})}, nil
}

type listener struct {
	net.Listener
	backend *Backend
	port    *port
	handle  io.Closer
}

// ListenTCP implements [socket.Network].
func (b *Backend) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p, err := b.holdForSocket(local)
	if err != nil {
		return nil, err
	}
	tcp, err := b.driver.ListenTCP(p.addr)
	if err != nil {
		return nil, errors.Join(err, b.release(p))
	}
	return &listener{tcp, b, p, b.track(p, tcp.Close)}, nil
}

func (l *listener) Close() error { return l.handle.Close() }

func (l *listener) Accept() (net.Conn, error) {
	tcp, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.backend.adopt(l.port, tcp.(tcpConn))
}

// DialTCP implements [socket.Network]. The local address cannot be left out.
func (b *Backend) DialTCP(ctx context.Context, local, remote netip.AddrPort) (net.Conn, error) {
	b.mu.Lock()
	p, err := b.holdForSocket(local)
	if err != nil {
		b.mu.Unlock()
		return nil, err
	}
	b.dials.Add(1)
	b.mu.Unlock()
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		_ = b.release(p) // only a failed dial is the last holder, and it has an error to tell
		b.dials.Done()
	}()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(b.life, cancel)()
	tcp, err := b.driver.DialTCP(ctx, p.addr, remote)
	if err != nil {
		return nil, err
	}
	return b.adopt(p, tcp.(tcpConn))
}

type conn struct {
	tcpConn
	handle io.Closer
}

func (c conn) Close() error { return c.handle.Close() }

// adopt gives a new connection a hold of its own.
func (b *Backend) adopt(p *port, tcp tcpConn) (net.Conn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed || p.holders == 0 {
		return nil, errors.Join(net.ErrClosed, tcp.SetLinger(0), tcp.Close())
	}
	p.holders++
	return &conn{tcp, b.track(p, func() error { return b.linger(p, tcp) })}, nil
}
