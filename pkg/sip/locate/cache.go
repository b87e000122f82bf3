package locate

import (
	"context"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// The bounds of the cache.
const (
	maxEntries  = 10_000
	maxTTL      = time.Hour
	negativeTTL = 30 * time.Second // of an empty answer that has no SOA
	failureTTL  = 2 * time.Second  // spares every call the wait for a dead server
)

// cache keeps answers for their TTL. Those who ask at once share one query.
type cache struct {
	mu      sync.Mutex
	entries map[dns.Question]*entry
}

type entry struct {
	ready   chan struct{}
	answer  []dns.RR
	err     error
	expires time.Time // guarded by cache.mu; zero until ready
}

func (c *cache) get(ctx context.Context, q dns.Question, ask func() (*dns.Msg, error)) ([]dns.RR, error) {
	e, mine := c.claim(q)
	if !mine {
		select {
		case <-e.ready:
			return e.answer, e.err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	defer close(e.ready)
	ttl := failureTTL
	reply, err := ask()
	if e.err = err; err == nil {
		e.answer, ttl = reply.Answer, ttlOf(reply)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	e.expires = time.Now().Add(ttl)
	return e.answer, e.err
}

// claim returns the entry for q, and whether the caller must fill it.
func (c *cache) claim(q dns.Question) (*entry, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[q]; e != nil && (e.expires.IsZero() || time.Now().Before(e.expires)) {
		return e, false
	}
	if c.entries == nil {
		c.entries = map[dns.Question]*entry{}
	}
	for victim := range c.entries {
		if len(c.entries) < maxEntries {
			break
		}
		delete(c.entries, victim)
	}
	c.entries[q] = &entry{ready: make(chan struct{})}
	return c.entries[q], true
}

// ttlOf is RFC 2181 5.2, or for an empty answer RFC 2308 5.
func ttlOf(reply *dns.Msg) time.Duration {
	ttl := maxTTL
	for _, rr := range reply.Answer {
		ttl = min(ttl, time.Duration(rr.Header().Ttl)*time.Second)
	}
	if len(reply.Answer) > 0 {
		return ttl
	}
	for _, rr := range reply.Ns {
		if soa, ok := rr.(*dns.SOA); ok {
			return min(ttl, time.Duration(min(soa.Hdr.Ttl, soa.Minttl))*time.Second)
		}
	}
	return negativeTTL
}
