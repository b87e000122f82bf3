// Package throttle slows the guessing of passwords. It counts for each user and
// address together, so a guesser cannot hold up the user at another address.
package throttle

import (
	"container/list"
	"net/netip"
	"sync"
	"time"

	"github.com/imscore/imscore/pkg/sip"
)

// Cause is that of an answer that came too soon after wrong ones, and was not looked at.
const Cause sip.Cause = "too-many-wrong-passwords"

const (
	freeTries    = 5
	firstPause   = time.Second // after the last free try; it doubles with each one more
	longestPause = 5 * time.Minute
	memory       = time.Hour // since the last wrong answer
	maxGuessers  = 1 << 16
)

type key struct {
	impi string
	from netip.Addr
}

type guesser struct {
	key
	failures int
	last     time.Time
}

func (g *guesser) wait() time.Duration {
	if g.failures < freeTries {
		return 0
	}
	return min(firstPause<<min(g.failures-freeTries, 16), longestPause) - time.Since(g.last)
}

// Table is safe for concurrent use. The zero value is ready.
type Table struct {
	mu    sync.Mutex
	byKey map[key]*list.Element
	byAge list.List // of *guesser, the latest to fail last
}

// Try returns the verdict of check, or refuses without running it. The caller
// must know that from is not forged, as a fresh nonce shows.
func (t *Table) Try(impi string, from netip.Addr, check func() bool) (bool, *sip.Refusal) {
	if from.Is6() { // a host has a whole /64 to choose from
		from = netip.PrefixFrom(from, 64).Masked().Addr()
	}
	t.mu.Lock() // held over check, or guesses in parallel would all be free
	defer t.mu.Unlock()
	for e := t.byAge.Front(); e != nil && time.Since(e.Value.(*guesser).last) >= memory; e = t.byAge.Front() {
		t.remove(e)
	}
	g := guesser{key: key{impi, from}}
	if e := t.byKey[g.key]; e != nil {
		if g = *e.Value.(*guesser); g.wait() > 0 {
			return false, sip.Refuse(sip.StatusForbidden, Cause, "%d wrong passwords for %.80s have come from this address; try again in %v",
				g.failures, impi, (g.wait() + time.Second - 1).Truncate(time.Second))
		}
		t.remove(e)
	}
	if check() {
		return true, nil
	}
	t.add(&guesser{g.key, g.failures + 1, time.Now()})
	return false, nil
}

func (t *Table) add(g *guesser) {
	if t.byKey == nil {
		t.byKey = map[key]*list.Element{}
	}
	if len(t.byKey) >= maxGuessers {
		t.remove(t.byAge.Front())
	}
	t.byKey[g.key] = t.byAge.PushBack(g)
}

func (t *Table) remove(e *list.Element) { delete(t.byKey, t.byAge.Remove(e).(*guesser).key) }
