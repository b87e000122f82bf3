package auth

import (
	"container/list"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/cx"
)

// The bounds on challenges that await an answer.
const (
	maxPending        = 1 << 16
	maxPendingPerUser = 16
)

type challengeKey struct{ nonce, callID string }

// challenge is a 401 whose reg-await-auth timer is running.
type challenge struct {
	challengeKey
	impi, impu string
	from       netip.Addr
	refresh    bool // it went to a contact that is registered

	scheme   cx.Scheme
	vector   aka.Vector
	resyncs  int // how many challenges before it the SIM found stale
	username string
	secret   cx.DigestSecret // for username

	deadline time.Time
	place    *list.Element
}

// pending holds the challenges. A user may have several, so that a stranger who
// claims the same identity disturbs none but his own.
type pending struct {
	lifetime time.Duration
	timedOut func(*challenge)

	mu     sync.Mutex
	byKey  map[challengeKey]*challenge
	byIMPI map[string][]*challenge
	byAge  list.List
	timer  *time.Timer // set while it is running
	closed bool
}

func newPending(lifetime time.Duration, timedOut func(*challenge)) *pending {
	return &pending{lifetime: lifetime, timedOut: timedOut, byKey: map[challengeKey]*challenge{}, byIMPI: map[string][]*challenge{}}
}

func (p *pending) add(c *challenge) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unlink(p.byKey[c.challengeKey])
	p.unlink(displaced(p.byIMPI[c.impi], c))
	if len(p.byKey) >= maxPending {
		p.unlink(p.oldest())
	}
	c.deadline, c.place = time.Now().Add(p.lifetime), p.byAge.PushBack(c)
	p.byKey[c.challengeKey] = c
	p.byIMPI[c.impi] = append(p.byIMPI[c.impi], c)
	p.arm()
}

// displaced returns the one of a user's challenges that gives way to c, if any:
// the one that c follows (TS 24.229 5.4.1.2.3), or else, if there is no room,
// the newest from the address that has the most. Refreshes go last.
func displaced(held []*challenge, c *challenge) (victim *challenge) {
	if i := slices.IndexFunc(held, func(h *challenge) bool { return h.callID == c.callID && h.from == c.from }); i >= 0 {
		return held[i]
	}
	if len(held) < maxPendingPerUser {
		return nil
	}
	most := 0
	for _, h := range held {
		weight := 0
		for _, other := range held {
			if other.from == h.from && other.refresh == h.refresh {
				weight += 2
			}
		}
		if h.refresh {
			weight--
		}
		if weight >= most {
			victim, most = h, weight
		}
	}
	return victim
}

// find returns the challenge with that nonce: the one of the Call-ID, or else
// one that the user got on another.
func (p *pending) find(key challengeKey, impi string) *challenge {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c := p.byKey[key]; c != nil {
		return c
	}
	for _, c := range p.byIMPI[impi] {
		if c.nonce == key.nonce {
			return c
		}
	}
	return nil
}

// take removes a challenge, and reports whether it was still there.
func (p *pending) take(c *challenge) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.unlink(c)
}

func (p *pending) has(impi string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.byIMPI[impi]) > 0
}

func (p *pending) forget(impi string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range slices.Clone(p.byIMPI[impi]) {
		p.unlink(c)
	}
}

func (p *pending) unlink(c *challenge) bool {
	if c == nil || p.byKey[c.challengeKey] != c {
		return false
	}
	delete(p.byKey, c.challengeKey)
	p.byAge.Remove(c.place)
	if p.byIMPI[c.impi] = slices.DeleteFunc(p.byIMPI[c.impi], func(h *challenge) bool { return h == c }); len(p.byIMPI[c.impi]) == 0 {
		delete(p.byIMPI, c.impi)
	}
	return true
}

func (p *pending) oldest() *challenge {
	if front := p.byAge.Front(); front != nil {
		return front.Value.(*challenge)
	}
	return nil
}

func (p *pending) arm() {
	if c := p.oldest(); c != nil && p.timer == nil && !p.closed {
		p.timer = time.AfterFunc(time.Until(c.deadline), p.expire)
	}
}

func (p *pending) expire() {
	var expired []*challenge
	p.mu.Lock()
	for c := p.oldest(); c != nil && !c.deadline.After(time.Now()); c = p.oldest() {
		p.unlink(c)
		expired = append(expired, c)
	}
	p.timer = nil
	p.arm()
	p.mu.Unlock()
	for _, c := range expired {
		p.timedOut(c)
	}
}

func (p *pending) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed = true; p.timer != nil {
		p.timer.Stop()
	}
}
