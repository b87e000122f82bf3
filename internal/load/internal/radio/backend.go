package radio

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

// Protected ports are numbered above those of SIP.
const (
	firstPort = 8192
	portCount = 1<<16 - firstPort
)

// Backend is an [ipsec.Backend] for making load, not for keeping anyone safe:
// it has no replay window, no backstop and no counters.
type Backend struct {
	udpOnly
	radio    *Radio
	nextPort int // guarded by the radio's mu

	mu     sync.RWMutex
	bySPI  map[ipsec.SPI]*set
	byFlow map[[2]netip.AddrPort]*set
}

type set struct {
	ipsec.Set
	sent [4]atomic.Uint32 // in the order of SAs
}

// Protect opens the radio's raw socket, which takes CAP_NET_RAW. Call it once.
func (r *Radio) Protect() (*Backend, error) {
	w, err := openESP(r.bind)
	if err != nil {
		return nil, err
	}
	r.esp = w
	b := &Backend{radio: r, nextPort: rand.IntN(portCount), bySPI: map[ipsec.SPI]*set{}, byFlow: map[[2]netip.AddrPort]*set{}}
	r.readers.Go(func() { w.run(b.receive) })
	return b, nil
}

// ListenUDP opens a protected port. It chooses the number itself.
func (b *Backend) ListenUDP(local netip.AddrPort) (socket.PacketConn, error) {
	r := b.radio
	r.mu.Lock()
	defer r.mu.Unlock()
	for range portCount {
		b.nextPort = (b.nextPort + 1) % portCount
		if addr := netip.AddrPortFrom(local.Addr(), uint16(firstPort+b.nextPort)); r.protected[addr] == nil && r.clear[addr] == nil {
			return r.add(r.protected, addr, b.sendUDP), nil
		}
	}
	return nil, fmt.Errorf("%s has no port left: the phones need more addresses", local.Addr())
}

// Install takes a set with one of [Suites].
func (b *Backend) Install(agreed ipsec.Set, _ time.Duration) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := &set{Set: agreed}
	for _, sa := range s.SAs() {
		if sa.Inbound {
			b.bySPI[sa.SPI] = s
		} else {
			b.byFlow[[2]netip.AddrPort{sa.From, sa.To}] = s
		}
	}
	return nil
}

// Remove implements [ipsec.Backend].
func (b *Backend) Remove(s ipsec.Set) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, sa := range s.SAs() {
		if sa.Inbound {
			delete(b.bySPI, sa.SPI)
		} else {
			delete(b.byFlow, [2]netip.AddrPort{sa.From, sa.To})
		}
	}
	return nil
}

// Name implements [ipsec.Backend].
func (*Backend) Name() string { return "esp" }

// Extend has nothing to do: a set stays until it is removed.
func (*Backend) Extend(ipsec.Set, time.Duration) error { return nil }

// Counters are not kept.
func (*Backend) Counters(ipsec.Set) (ipsec.Counters, error) {
	return ipsec.Counters{}, errors.ErrUnsupported
}

// Close closes the radio.
func (b *Backend) Close() error { return b.radio.Close() }

func (b *Backend) sendUDP(from, to netip.AddrPort, data []byte) error {
	return b.send(from, to, protocolUDP, datagram(from, to, data))
}

func (b *Backend) send(from, to netip.AddrPort, protocol byte, payload []byte) error {
	b.mu.RLock()
	s := b.byFlow[[2]netip.AddrPort{from, to}]
	b.mu.RUnlock()
	if s != nil {
		for i, sa := range s.SAs() {
			if sa.From == from && sa.To == to {
				return b.radio.esp.send(from, to, seal(&s.Set, sa.SPI, s.sent[i].Add(1), protocol, payload))
			}
		}
	}
	return fmt.Errorf("no SA leads from %s to %s", from, to)
}

// receive sees all the ESP of the host, the core's too if it runs there.
func (b *Backend) receive(_, local netip.AddrPort, packet []byte) {
	if len(packet) < espHeader {
		return
	}
	spi := ipsec.SPI(be.Uint32(packet))
	b.mu.RLock()
	s := b.bySPI[spi]
	b.mu.RUnlock()
	if s == nil || s.Local.Addr != local.Addr() {
		return
	}
	protocol, payload := open(&s.Set, packet)
	if len(payload) < udpHeader {
		return
	}
	from, to := netip.AddrPortFrom(s.Remote.Addr, be.Uint16(payload)), netip.AddrPortFrom(s.Local.Addr, be.Uint16(payload[2:]))
	switch sa, sas := (ipsec.SA{Inbound: true, From: from, To: to, SPI: spi}), s.SAs(); {
	case sa != sas[0] && sa != sas[3]:
	case protocol == protocolUDP:
		b.radio.deliver(b.radio.protected, from, to, payload[udpHeader:])
	case protocol == protocolTCP && isSYN(payload):
		// A reset makes the P-CSCF send a large request by UDP at once (RFC 3261 18.1.1).
		_ = b.send(to, from, protocolTCP, reset(to, from, payload)) // a loss like any other
	}
}
