package icscf

import (
	"slices"
	"sync"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// downTime is how long an S-CSCF of a pool is passed over after it last failed,
// unless it answers a probe before.
const downTime = 30 * time.Second

// member is what is known of one S-CSCF of a pool. It has no timer: the requests
// that would use the server are what probe it.
type member struct {
	uri sip.URI

	mu                       sync.Mutex
	probed, answered, failed time.Time
}

// memberOf returns nil without a pool, and for a server that is not in it.
func (i *ICSCF) memberOf(server sip.URI) *member {
	if at := slices.IndexFunc(i.pool, func(m *member) bool { return sameServer(m.uri, server) }); at >= 0 {
		return i.pool[at]
	}
	return nil
}

func (m *member) note(event *time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	*event = time.Now()
}

func (m *member) down() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Since(m.failed) < downTime && m.answered.Before(m.failed)
}

func (m *member) answeredSince(t time.Time) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return !m.answered.Before(t)
}

// beginProbe reports false if the last probe is recent enough.
func (m *member) beginProbe(gap time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.probed) < gap {
		return false
	}
	m.probed = time.Now()
	return true
}

// probeGap is how long a request waits before it sends a probe, and the least time between two.
func (i *ICSCF) probeGap() time.Duration { return i.config.Patience / 4 }

// probe sends OPTIONS. Any response shows that the server is alive.
func (i *ICSCF) probe(m *member) {
	if !m.beginProbe(i.probeGap()) {
		return
	}
	from, sent := sip.Address{URI: i.config.URI(), Params: sip.Params(";tag=" + sip.NewToken())}, time.Now()
	i.proxy.Send(sip.NewRequest(sip.Options, m.uri, from, sip.Address{URI: m.uri}, sip.NewToken(), 1), func(resp *sip.Message) {
		if resp.Refusal == nil {
			m.note(&m.answered)
		} else if !m.answeredSince(sent) {
			m.note(&m.failed)
		}
	})
}

// watch lets a branch to a member tell a dead server from a slow far end: only an
// INVITE draws a 100, so after any other request a probe must show which it is.
func (s *search) watch(m *member, t *proxy.Target) {
	i, sent, screen, heard := s.icscf, time.Now(), t.Screen, false
	var doubt *transaction.Timer
	if t.Request.Method != sip.Invite {
		doubt = s.relay.Transaction().Call().After(i.probeGap(), func() { i.probe(m) })
	}
	t.Alive = func() bool {
		heard = m.answeredSince(sent)
		return heard
	}
	t.Screen = func(resp *sip.Message) proxy.Verdict {
		doubt.Stop()
		switch {
		case heard:
			if resp.Refusal != nil && resp.Status == sip.StatusRequestTimeout {
				return proxy.Pass // the far end is silent, and another S-CSCF would send it the request again
			}
		case resp.Refusal == nil:
			m.note(&m.answered)
		case outOfService(resp):
			if !m.down() {
				i.config.Log.Warn().Stringer("scscf", m.uri).Str("detail", resp.Refusal.Detail).Msg("an S-CSCF is out of service")
			}
			m.note(&m.failed)
		}
		heard = true
		return screen(resp)
	}
}
