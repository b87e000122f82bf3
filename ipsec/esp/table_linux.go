package esp

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/ipsec/esp/internal/packet"
	"github.com/imscore/imscore/ipsec/internal/protect"
)

// side is one of a set's local ports, each of which has one SA in either direction.
type side uint8

const (
	server side = iota
	client
)

// entry is an installed set.
type entry struct {
	driver *driver
	set    ipsec.Set
	sender uint32 // see newSender

	sent   [2]packet.Counter // by side; owned by the outbound path
	window [2]packet.Window  // by side; owned by the inbound path

	in, out, failed, replayed atomic.Uint64
}

func (e *entry) inbound(s side) ipsec.SA  { return e.set.SAs()[3*s] }
func (e *entry) outbound(s side) ipsec.SA { return e.set.SAs()[1+s] }

// newSender starts the GCM IVs of a set's outbound SAs. Its last two bits make
// them differ among the four SAs that share the keys: one tells the two ends
// apart, and one is left for the side. The rest is random, for a set that is
// installed a second time in one epoch. The sequence number completes the IV.
func newSender(set ipsec.Set) uint32 {
	sender := rand.Uint32() << 2
	if set.Local.Server().Compare(set.Remote.Server()) > 0 {
		sender |= 2
	}
	return sender
}

// flow is the addresses and ports of a packet, in few bytes.
type flow struct {
	from, to         [16]byte
	fromPort, toPort uint16
}

func flowOf(from, to netip.AddrPort) flow {
	return flow{from.Addr().As16(), to.Addr().As16(), from.Port(), to.Port()}
}

// table finds the set of a packet.
type table struct {
	mu     sync.RWMutex
	bySPI  map[ipsec.SPI]*entry
	byFlow map[flow]*entry
}

func (t *table) add(e *entry) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	local, remote := e.set.Local, e.set.Remote
	if local.ClientSPI == local.ServerSPI || local.ClientPort == local.ServerPort && remote.ClientPort == remote.ServerPort {
		return fmt.Errorf("two SAs of the set with %s have the same SPI or the same ports", remote.Addr)
	}
	for _, sa := range e.set.SAs() {
		if sa.Inbound && t.bySPI[sa.SPI] != nil || !sa.Inbound && t.byFlow[flowOf(sa.From, sa.To)] != nil {
			return fmt.Errorf("SA %d from %s to %s collides with one that is installed", sa.SPI, sa.From, sa.To)
		}
	}
	for _, sa := range e.set.SAs() {
		if sa.Inbound {
			t.bySPI[sa.SPI] = e
		} else {
			t.byFlow[flowOf(sa.From, sa.To)] = e
		}
	}
	return nil
}

func (t *table) remove(e *entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, sa := range e.set.SAs() {
		if sa.Inbound {
			delete(t.bySPI, sa.SPI)
		} else {
			delete(t.byFlow, flowOf(sa.From, sa.To))
		}
	}
}

func (t *table) inbound(spi ipsec.SPI) (*entry, side) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	e := t.bySPI[spi]
	if e != nil && e.set.Local.ClientSPI == spi {
		return e, client
	}
	return e, server
}

func (t *table) outbound(from, to netip.AddrPort) (*entry, side) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	e := t.byFlow[flowOf(from, to)]
	if e != nil && e.set.Local.Client() == from && e.set.Remote.Server() == to {
		return e, client
	}
	return e, server
}

func (d *driver) Install(set ipsec.Set, _ time.Duration) (protect.SAs, error) {
	e := &entry{driver: d, set: set, sender: newSender(set)}
	return e, d.table.add(e)
}

// Extend has nothing to do: these SAs end with the process.
func (e *entry) Extend(time.Duration) error { return nil }

func (e *entry) Counters() (ipsec.Counters, error) {
	return ipsec.Counters{
		PacketsIn: e.in.Load(), PacketsOut: e.out.Load(),
		FailedIntegrity: e.failed.Load(), Replayed: e.replayed.Load(),
	}, nil
}

// Remove first sends what was written before it, as the kernel would have.
func (e *entry) Remove() error {
	e.driver.outbound.flush()
	e.driver.table.remove(e)
	return nil
}

// codecs keeps key schedules for the sets that one goroutine has used lately.
// They are several times the size of a set, and most sets are idle.
type codecs [512]struct {
	entry *entry
	codec *packet.Codec
}

func (c *codecs) of(e *entry) *packet.Codec {
	cached := &c[int(e.sender>>2)%len(c)]
	if cached.entry != e {
		cached.entry, cached.codec = e, packet.NewCodec(e.set.Suite, e.set.Keys)
	}
	return cached.codec
}
