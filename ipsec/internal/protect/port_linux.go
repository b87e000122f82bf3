package protect

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/imscore/imscore/pkg/socket"
)

// pickAttempts bounds the search for a port that is free on both UDP and TCP.
const pickAttempts = 16

// port is a protected port. Each socket and each set on it holds it once.
type port struct {
	addr    netip.AddrPort
	holders int
	lock    io.Closer
	// sink stands in while there is no UDP socket. Otherwise the kernel would
	// answer a decrypted datagram with an ICMP error that quotes it in clear.
	sink      socket.PacketConn
	lingering map[int]*time.Timer // by descriptor; see linger
}

// Lock claims a port against every other back end in the namespace. The lock is
// an abstract socket, so it ends with the process: whatever is found on a port
// that can be locked is an orphan.
func Lock(system socket.System, addr netip.AddrPort) (lock io.Closer, err error) {
	err = system.Do(func() (err error) {
		lock, err = net.ListenPacket("unixgram", "@imscore/ipsec/"+addr.String())
		return err
	})
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("cannot protect %s: %w; stop the other imscore that holds it, or choose another address or port", addr, syscall.EADDRINUSE)
	}
	return lock, err
}

func usable(addr netip.Addr) error {
	if addr.Is4In6() || !addr.IsLoopback() && !addr.IsGlobalUnicast() {
		return fmt.Errorf("IPsec needs a specific unicast address that is not link-local, and %s is not one", addr)
	}
	return nil
}

// hold protects the port, if it is not protected yet. Port 0 picks a free one.
func (b *Backend) hold(addr netip.AddrPort) (p *port, err error) {
	if b.closed {
		return nil, errClosed
	}
	if err := usable(addr.Addr()); err != nil {
		return nil, err
	}
	if p := b.ports[addr]; p != nil {
		p.holders++
		return p, nil
	}
	for range pickAttempts {
		if p, err = b.claim(addr); addr.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return p, err
}

func (b *Backend) claim(wanted netip.AddrPort) (*port, error) {
	addr, err := b.vacant(wanted)
	if err != nil {
		return nil, err
	}
	lock, err := Lock(b.system, addr)
	if err != nil {
		return nil, err
	}
	if err := b.driver.Protect(addr); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot protect %s: %w", addr, err), lock.Close())
	}
	p := &port{addr: addr, holders: 1, lock: lock, lingering: map[int]*time.Timer{}}
	b.ports[addr] = p
	if err := b.openSink(p); err != nil {
		return nil, errors.Join(err, b.release(p))
	}
	return p, nil
}

// vacant resolves port 0, and makes sure that protecting the port cuts off no other program.
func (b *Backend) vacant(addr netip.AddrPort) (netip.AddrPort, error) {
	tcp, err := b.system.ListenTCP(addr)
	if err != nil {
		return addr, err
	}
	addr = socket.AddrPort(tcp.Addr())
	udp, err := b.system.ListenUDP(addr)
	if err == nil {
		err = udp.Close()
	}
	return addr, errors.Join(err, tcp.Close())
}

func (b *Backend) release(p *port) error {
	if p.holders--; p.holders > 0 {
		return nil
	}
	for fd := range p.lingering {
		p.abort(fd)
	}
	delete(b.ports, p.addr)
	return errors.Join(p.closeSink(), b.driver.Unprotect(p.addr), p.lock.Close())
}

func (b *Backend) openSink(p *port) (err error) {
	p.sink, err = b.driver.ListenUDP(p.addr)
	if sink, ok := p.sink.(interface{ SetReadBuffer(int) error }); ok {
		return sink.SetReadBuffer(0) // nobody reads it
	}
	return err
}

func (p *port) closeSink() (err error) {
	if p.sink != nil {
		err, p.sink = p.sink.Close(), nil
	}
	return err
}
