package transaction_test

import (
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/pkg/sip/transport"
	"github.com/imscore/imscore/pkg/socket"
)

// busyNode can serve 500 requests a second, and counts its answers by the
// display name in From.
type busyNode struct {
	*testing.T
	network *memnet.Network
	builder *siptest.Peer
	senders sync.WaitGroup

	mu      sync.Mutex
	answers map[string]map[sip.Status]int
}

func overload(t *testing.T, story func(*busyNode)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		b := &busyNode{T: t, network: memnet.New(), answers: map[string]map[sip.Status]int{}}
		b.builder = siptest.NewPeer(t, b.network, "192.0.2.2:5060")
		stack := transaction.NewStack(transaction.Options{Tap: b.count})
		defer stack.Close()
		cpu := make(chan struct{}, 1)
		node := stack.NewNode(transaction.NodeConfig{Name: "test", Handle: func(tx *transaction.Server) {
			cpu <- struct{}{}
			time.Sleep(2 * time.Millisecond)
			<-cpu
			answer(sip.StatusOK)(tx)
		}})
		if _, err := node.Transport().Listen(transport.Port{Addr: home, Network: b.network}); err != nil {
			t.Fatal(err)
		}
		story(b)
	})
}

func (b *busyNode) count(e transaction.Event) {
	if m := e.Message; e.Sent {
		b.mu.Lock()
		defer b.mu.Unlock()
		kind := m.From().Display
		if b.answers[kind] == nil {
			b.answers[kind] = map[sip.Status]int{}
		}
		if b.answers[kind][m.Status]++; m.Status == sip.StatusServiceUnavailable && !m.Has(sip.HRetryAfter) {
			b.Errorf("no Retry-After in:\n%s", m)
		}
	}
}

// offer sends requests for five seconds, from each of some hosts in turn.
func (b *busyNode) offer(kind string, subnet byte, hosts, rate int, target string, lines ...string) {
	conns := make([]socket.PacketConn, hosts)
	for i := range conns {
		conns[i], _ = b.network.ListenUDP(netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, subnet, 0, byte(i)}), 0))
	}
	lines = append(lines, "From: "+kind+" <sip:a@lab.test>;tag=1")
	b.senders.Go(func() {
		for i := range 5 * rate {
			req := b.builder.Request(sip.IM, target, lines...)
			req.Push(sip.HVia, fmt.Sprintf("SIP/2.0/UDP a;branch=z9hG4bK%d", i))
			_, _ = conns[i%hosts].WriteToUDPAddrPort(req.Bytes(), home)
			time.Sleep(time.Second / time.Duration(rate))
		}
	})
}

func (b *busyNode) want(kind string, leastServed, leastRefused int) {
	b.Helper()
	b.senders.Wait()
	time.Sleep(400 * time.Millisecond) // any longer a queue would cause retransmissions
	b.mu.Lock()
	defer b.mu.Unlock()
	if got := b.answers[kind]; got[sip.StatusOK] < leastServed || got[sip.StatusServiceUnavailable] < leastRefused {
		b.Errorf("%s: got %v", kind, got)
	}
}

func TestAtTwiceItsCapacityANodeShedsOnlyNewWork(t *testing.T) {
	overload(t, func(b *busyNode) {
		b.offer("new", 1, 200, 1000, "sip:bob@lab.test")
		b.offer("dialog", 2, 1, 20, "sip:bob@lab.test", "To: <sip:bob@lab.test>;tag=1")
		b.offer("emergency", 3, 1, 20, "urn:service:sos.police")
		b.want("new", 2000, 2000)
		b.want("dialog", 100, 0)
		b.want("emergency", 100, 0)
	})
}

func TestANoisySourceCannotStarveAQuietOne(t *testing.T) {
	for _, lines := range [][]string{nil, {"To: <sip:bob@lab.test>;tag=posing-as-a-dialog"}} {
		overload(t, func(b *busyNode) {
			b.offer("noisy", 1, 1, 1000, "sip:bob@lab.test", lines...)
			b.offer("quiet", 2, 1, 20, "sip:bob@lab.test")
			b.senders.Wait()
			time.Sleep(time.Second)
			b.want("quiet", 100, 0)
		})
	}
}

func TestJustBelowItsCapacityANodeShedsNothing(t *testing.T) {
	overload(t, func(b *busyNode) {
		b.offer("new", 1, 1, 490, "sip:bob@lab.test")
		b.want("new", 2450, 0)
	})
}
