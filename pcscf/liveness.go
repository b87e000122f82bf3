package pcscf

import (
	"sync"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const (
	probeGap   = patience / 2
	maxServers = 1024
)

// liveness is what we know of the servers that have been slow to respond. It has
// no timer: the requests that would use a server are what probe it.
type liveness struct {
	mu     sync.Mutex
	silent map[server]struct{}
	probes map[server]probe
}

type probe struct{ sent, answered time.Time }

// bounded returns a map with room for one more. To forget a server costs only a wait.
func bounded[V any](m map[server]V) map[server]V {
	if m == nil || len(m) >= maxServers {
		return map[server]V{}
	}
	return m
}

func (l *liveness) markSilent(s server) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.silent = bounded(l.silent)
	l.silent[s] = struct{}{}
}

func (l *liveness) isSilent(h nextHop) (silent bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.silent) > 0 { // otherwise the route need not be parsed
		_, silent = l.silent[h.server()]
	}
	return silent
}

func (l *liveness) answeredSince(s server, t time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.probes[s].answered.Before(t)
}

// beginProbe reports false if the last probe is recent enough.
func (l *liveness) beginProbe(s server) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	last := l.probes[s]
	if time.Since(last.sent) < probeGap {
		return false
	}
	l.probes = bounded(l.probes)
	l.probes[s] = probe{time.Now(), last.answered}
	return true
}

func (l *liveness) answered(s server) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.silent, s)
	l.probes[s] = probe{l.probes[s].sent, time.Now()}
}

// probe sends OPTIONS to a server. Any response shows that it is alive.
func (p *PCSCF) probe(h nextHop) {
	s := h.server()
	if !p.servers.beginProbe(s) {
		return
	}
	uri := h.uri()
	uri.User, uri.Params = "", uri.Params.Without("lr").Without("orig")
	from := sip.Address{URI: p.config.URI(), Params: sip.Params(";tag=" + sip.NewToken())}
	req := sip.NewRequest(sip.Options, uri, from, sip.Address{URI: uri}, sip.NewToken(), 1)
	p.config.Stack.Do(req.CallID(), func(c *transaction.Call) {
		p.engine.SendOn(c, req, p.hopsOf(h, req), func(resp *sip.Message) {
			if resp.Refusal == nil {
				p.servers.answered(s)
			}
		})
	})
}
