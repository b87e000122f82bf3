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
	maxPending          = 1 << 16
	maxPendingPerSender = 16
)

// challengeKey has the address that the 401 went to, so whoever overhears a
// challenge elsewhere can neither answer nor spoil it.
type challengeKey struct {
	nonce, callID string
	from          netip.Addr
}

// sender is an address that claims a private identity.
type sender struct {
	impi string
	from netip.Addr
}

// challenge is a 401 whose reg-await-auth timer is running.
type challenge struct {
	challengeKey
	impi, impu string

	scheme   cx.Scheme
	vector   aka.Vector
	resyncs  int // how many challenges before it the SIM found stale
	username string
	secret   cx.DigestSecret // for username

	deadline time.Time
	place    *list.Element
}

func (c *challenge) sender() sender { return sender{c.impi, c.from} }

// pending holds the challenges. They are bounded by sender and not by user, so
// that strangers who claim an identity displace none but their own.
type pending struct {
	lifetime time.Duration
	timedOut func(*challenge)

	mu       sync.Mutex
	byKey    map[challengeKey]*challenge
	bySender map[sender][]*challenge
	perIMPI  map[string]int
	byAge    list.List
	timer    *time.Timer // set while it is running
	closed   bool
}

func newPending(lifetime time.Duration, timedOut func(*challenge)) *pending {
	return &pending{
		lifetime: lifetime, timedOut: timedOut,
		byKey: map[challengeKey]*challenge{}, bySender: map[sender][]*challenge{}, perIMPI: map[string]int{},
	}
}

func (p *pending) add(c *challenge) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unlink(p.byKey[c.challengeKey])
	p.unlink(displaced(p.bySender[c.sender()], c))
	if len(p.byKey) >= maxPending {
		p.unlink(p.oldest())
	}
	c.deadline, c.place = time.Now().Add(p.lifetime), p.byAge.PushBack(c)
	p.byKey[c.challengeKey] = c
	p.bySender[c.sender()] = append(p.bySender[c.sender()], c)
	p.perIMPI[c.impi]++
	p.arm()
}

// displaced returns the one of a sender's challenges that gives way to c, if any:
// the one that c follows (TS 24.229 5.4.1.2.3), or the oldest if there is no room.
func displaced(held []*challenge, c *challenge) *challenge {
	if i := slices.IndexFunc(held, func(h *challenge) bool { return h.callID == c.callID }); i >= 0 {
		return held[i]
	}
	if len(held) < maxPendingPerSender {
		return nil
	}
	return held[0]
}

// find returns the challenge with that nonce: the one of the Call-ID, or else
// one that the sender got on another.
func (p *pending) find(key challengeKey, impi string) *challenge {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c := p.byKey[key]; c != nil {
		return c
	}
	for _, c := range p.bySender[sender{impi, key.from}] {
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
	return p.perIMPI[impi] > 0
}

func (p *pending) forget(impi string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for e := p.byAge.Front(); p.perIMPI[impi] > 0; {
		c := e.Value.(*challenge)
		if e = e.Next(); c.impi == impi {
			p.unlink(c)
		}
	}
}

func (p *pending) unlink(c *challenge) bool {
	if c == nil || p.byKey[c.challengeKey] != c {
		return false
	}
	delete(p.byKey, c.challengeKey)
	p.byAge.Remove(c.place)
	s := c.sender()
	if p.bySender[s] = slices.DeleteFunc(p.bySender[s], func(h *challenge) bool { return h == c }); len(p.bySender[s]) == 0 {
		delete(p.bySender, s)
	}
	if p.perIMPI[c.impi]--; p.perIMPI[c.impi] == 0 {
		delete(p.perIMPI, c.impi)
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
