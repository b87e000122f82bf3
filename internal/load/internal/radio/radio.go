// Package radio is the network of a crowd of simulated phones. A phone's ports
// are entries in a table: they cost no descriptor, goroutine, buffer or routing
// rule. Clear text shares UDP sockets, one for each phone that an address has,
// and all protected traffic shares one raw ESP socket. It carries only UDP.
package radio

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/imscore/imscore/pkg/socket"
)

var errOnlyFed = fmt.Errorf("a shared port only feeds UDP: %w", errors.ErrUnsupported)

// Radio is a [socket.Network] whose UDP sockets are each a [socket.Feeder].
type Radio struct {
	udpOnly
	bind    netip.Addr
	readers sync.WaitGroup

	mu        sync.RWMutex
	wires     []*wire
	taken     map[netip.Addr]int // how many of the wires each address has used
	clear     ports
	protected ports
	esp       *wire
}

// New returns a radio for phones with addresses in local, which the host must own.
func New(local netip.Prefix) *Radio {
	r := &Radio{bind: local.Addr(), taken: map[netip.Addr]int{}, clear: ports{}, protected: ports{}}
	switch {
	case local.IsSingleIP():
	case r.bind.Is4():
		r.bind = netip.IPv4Unspecified()
	default:
		r.bind = netip.IPv6Unspecified()
	}
	return r
}

// ListenUDP opens an unprotected port. It chooses the number itself.
func (r *Radio) ListenUDP(local netip.AddrPort) (socket.PacketConn, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	addr := local.Addr()
	if r.taken[addr] == len(r.wires) {
		w, err := openUDP(r.bind)
		if err != nil {
			return nil, fmt.Errorf("%w; with more addresses, more phones share a socket", err)
		}
		r.wires = append(r.wires, w)
		r.readers.Go(func() { w.run(func(from, to netip.AddrPort, data []byte) { r.deliver(r.clear, from, to, data) }) })
	}
	w := r.wires[r.taken[addr]]
	r.taken[addr]++
	return r.add(r.clear, netip.AddrPortFrom(addr, w.port), w.send), nil
}

// Close closes the sockets, and waits for their readers.
func (r *Radio) Close() (err error) {
	r.mu.Lock()
	for _, w := range append(r.wires, r.esp) {
		if w != nil {
			err = errors.Join(err, w.conn.Close())
		}
	}
	r.mu.Unlock()
	r.readers.Wait()
	return err
}

type ports map[netip.AddrPort]*port

// add needs mu.
func (r *Radio) add(table ports, addr netip.AddrPort, send func(from, to netip.AddrPort, data []byte) error) *port {
	p := &port{radio: r, table: table, addr: addr, send: send, receive: func([]byte, netip.AddrPort) {}}
	table[addr] = p
	return p
}

func (r *Radio) deliver(table ports, from, to netip.AddrPort, data []byte) {
	r.mu.RLock()
	p := table[to]
	if p == nil {
		r.mu.RUnlock()
		return
	}
	receive := p.receive
	r.mu.RUnlock()
	receive(data, from)
}

// port is one UDP port of one phone.
type port struct {
	radio   *Radio
	table   ports
	addr    netip.AddrPort
	send    func(from, to netip.AddrPort, data []byte) error
	receive func(data []byte, from netip.AddrPort) // guarded by the radio's mu
}

func (p *port) Feed(receive func([]byte, netip.AddrPort)) {
	p.radio.mu.Lock()
	defer p.radio.mu.Unlock()
	p.receive = receive
}

func (p *port) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	return len(data), p.send(p.addr, to, data)
}

func (p *port) Close() error {
	p.radio.mu.Lock()
	defer p.radio.mu.Unlock()
	delete(p.table, p.addr)
	return nil
}

func (p *port) LocalAddr() net.Addr   { return net.UDPAddrFromAddrPort(p.addr) }
func (*port) Backlog() socket.Backlog { return socket.Backlog{} }

func (*port) ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error) {
	return 0, netip.AddrPort{}, errOnlyFed
}

// udpOnly is the part of a [socket.Network] that a radio lacks.
type udpOnly struct{}

func (udpOnly) ListenTCP(netip.AddrPort) (net.Listener, error) { return nil, errOnlyFed }

func (udpOnly) DialTCP(context.Context, netip.AddrPort, netip.AddrPort) (net.Conn, error) {
	return nil, errOnlyFed
}
