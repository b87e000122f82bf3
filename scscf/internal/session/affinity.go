package session

import (
	"net/netip"
	"sync"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const maxPins = 100_000

// pin is a served user and the name of an application server. It is zero for a
// server that is given by address.
type pin struct{ user, server string }

// affinity keeps a user with one instance of a server that has several (5.4.0).
type affinity struct {
	mu    sync.Mutex
	flows map[pin]sip.Flow
}

func (a *affinity) remember(p pin, flow sip.Flow) {
	if p == (pin{}) {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.flows == nil {
		a.flows = map[pin]sip.Flow{}
	}
	a.flows[p] = flow
	for victim := range a.flows {
		if len(a.flows) <= maxPins {
			break
		}
		delete(a.flows, victim)
	}
}

func (a *affinity) forget(p pin) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.flows, p)
}

// hops returns the way to the instance, or nil to have the name looked up.
func (a *affinity) hops(p pin, home netip.AddrPort, req *sip.Message) []transaction.Hop {
	a.mu.Lock()
	flow, ok := a.flows[p]
	a.mu.Unlock()
	if !ok {
		return nil
	}
	by := func(t sip.Transport) transaction.Hop {
		return transaction.Hop{Flow: sip.Flow{Transport: t, Local: home, Remote: flow.Remote}}
	}
	if flow.Transport == sip.UDP && proxy.TooBigForUDP(req) {
		return []transaction.Hop{by(sip.TCP), by(sip.UDP)}
	}
	return []transaction.Hop{by(flow.Transport)}
}
