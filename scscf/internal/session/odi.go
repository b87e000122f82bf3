package session

import (
	"crypto/rand"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/imscore/imscore/scscf/internal/dialog"
)

const odiPrefix = "odi-"

// IsODI reports whether the user part of a Route entry is an original dialog identifier.
func IsODI(routeUser string) bool { return strings.HasPrefix(routeUser, odiPrefix) }

// chain is what an original dialog identifier stands for (5.4.3.4). It does not
// change, so a B2BUA may bring it back on any Call-ID, and more than once.
type chain struct {
	odi     string
	service service
	session *dialog.Session
	back    atomic.Bool
}

// returned reports whether the server has sent a request back.
func (c *chain) returned() bool { return c.back.Load() }

// chains holds the identifiers in use. Each belongs to a transaction or a
// session, so their bounds are its bound.
type chains struct {
	mu    sync.Mutex
	byODI map[string]*chain
}

// start issues an identifier. A server may answer first and send the request on
// later, so it lasts as long as the pass does, and up to 64*T1 more.
func (t *chains) start(p *pass) *chain {
	c := &chain{odi: odiPrefix + strings.ToLower(rand.Text()), service: p.service, session: p.session}
	t.mu.Lock()
	if t.byODI == nil {
		t.byODI = map[string]*chain{}
	}
	t.byODI[c.odi] = c
	t.mu.Unlock()

	tx, period := p.relay.Transaction(), p.Node.Stack().Timers().Timeout()
	var review func()
	review = func() {
		if !tx.Answered() || c.session != nil && !c.session.Closed() {
			tx.Call().After(period, review)
			return
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.byODI, c.odi)
	}
	tx.Call().After(period, review)
	return c
}

func (t *chains) resume(odi string) (*chain, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c, ok := t.byODI[odi]
	if ok {
		c.back.Store(true)
	}
	return c, ok
}

// abandon withdraws an identifier unless it has come back, so that a server that
// wakes up late cannot send the request a second time.
func (t *chains) abandon(c *chain) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.returned() {
		return false
	}
	delete(t.byODI, c.odi)
	return true
}
