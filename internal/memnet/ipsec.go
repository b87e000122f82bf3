package memnet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

// Backend is an in-memory [ipsec.Backend]. Nothing is encrypted, but traffic to
// or from its sockets passes only while both ends hold an SA for it with the
// same SPI, suite and keys, as with real ESP.
type Backend struct {
	network *Network

	mu   sync.Mutex
	sets map[ipsec.SPI]*installed // by local server SPI
	fail func() error
}

type installed struct {
	set      ipsec.Set
	lapses   time.Time
	counters ipsec.Counters
}

// NewBackend returns one host's back end on the network.
func (n *Network) NewBackend() *Backend {
	return &Backend{network: n, sets: map[ipsec.SPI]*installed{}}
}

// FailInstalls makes each Install return what fail returns.
func (b *Backend) FailInstalls(fail func() error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fail = fail
}

// Sets returns what has been installed and not removed.
func (b *Backend) Sets() (sets []ipsec.Set) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, spi := range slices.Sorted(maps.Keys(b.sets)) {
		sets = append(sets, b.sets[spi].set)
	}
	return sets
}

// Name implements [ipsec.Backend].
func (b *Backend) Name() string { return "memory" }

// Install implements [ipsec.Backend]. It holds the caller to the contract.
func (b *Backend) Install(set ipsec.Set, lifetime time.Duration) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.fail != nil {
		if err := b.fail(); err != nil {
			return err
		}
	}
	for _, other := range b.sets {
		for _, x := range other.set.SAs() {
			for _, y := range set.SAs() {
				if x.From == y.From && x.To == y.To || x.Inbound && y.Inbound && x.SPI == y.SPI {
					return fmt.Errorf("SA %v collides with installed SA %v", y, x)
				}
			}
		}
	}
	b.sets[set.Local.ServerSPI] = &installed{set: set, lapses: time.Now().Add(lifetime)}
	return nil
}

var errNoSet = errors.New("the set is not installed")

// Extend implements [ipsec.Backend].
func (b *Backend) Extend(set ipsec.Set, lifetime time.Duration) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	in := b.sets[set.Local.ServerSPI]
	if in == nil {
		return errNoSet
	}
	in.lapses = time.Now().Add(lifetime)
	return nil
}

// Remove implements [ipsec.Backend].
func (b *Backend) Remove(set ipsec.Set) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.sets, set.Local.ServerSPI)
	return nil
}

// Counters implements [ipsec.Backend].
func (b *Backend) Counters(set ipsec.Set) (ipsec.Counters, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if in := b.sets[set.Local.ServerSPI]; in != nil {
		return in.counters, nil
	}
	return ipsec.Counters{}, errNoSet
}

// Close implements [ipsec.Backend].
func (b *Backend) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(b.sets)
	return nil
}

// ListenUDP implements [socket.Network].
func (b *Backend) ListenUDP(local netip.AddrPort) (socket.PacketConn, error) {
	conn, err := b.network.ListenUDP(local)
	if err == nil {
		b.network.protect(socket.AddrPort(conn.LocalAddr()), b)
	}
	return conn, err
}

// ListenTCP implements [socket.Network].
func (b *Backend) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	listener, err := b.network.ListenTCP(local)
	if err == nil {
		b.network.protect(socket.AddrPort(listener.Addr()), b)
	}
	return listener, err
}

// DialTCP implements [socket.Network].
func (b *Backend) DialTCP(ctx context.Context, local, remote netip.AddrPort) (net.Conn, error) {
	b.network.protect(local, b)
	return b.network.DialTCP(ctx, local, remote)
}

// withSA runs use on the live SA for the traffic, and reports whether there is one.
func (b *Backend) withSA(from, to netip.AddrPort, inbound bool, use func(*installed, ipsec.SA)) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, in := range b.sets {
		for _, sa := range in.set.SAs() {
			if sa.From == from && sa.To == to && sa.Inbound == inbound && time.Now().Before(in.lapses) {
				use(in, sa)
				return true
			}
		}
	}
	return false
}

func (n *Network) protect(local netip.AddrPort, b *Backend) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.protected[local] = b
}

// carries reports whether IPsec lets a packet through.
func (n *Network) carries(from, to netip.AddrPort) (ok bool) {
	n.mu.Lock()
	sender, receiver := n.protected[from], n.protected[to]
	n.mu.Unlock()
	if sender == nil || receiver == nil {
		return sender == receiver
	}
	var sent ipsec.Set
	var spi ipsec.SPI
	found := sender.withSA(from, to, false, func(in *installed, sa ipsec.SA) {
		in.counters.PacketsOut++
		sent, spi = in.set, sa.SPI
	})
	return found && receiver.withSA(from, to, true, func(in *installed, sa ipsec.SA) {
		if ok = sa.SPI == spi && in.set.Suite == sent.Suite && in.set.Keys == sent.Keys; ok {
			in.counters.PacketsIn++
		} else if sa.SPI == spi {
			in.counters.FailedIntegrity++
		}
	}) && ok
}
