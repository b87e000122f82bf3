package ifc

import (
	"net/netip"
	"sync"

	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const maxPins = 100_000

// Pin is a served user and the name of an application server.
type Pin struct{ user, server string }

// PinOf returns the pin for the identities of a service profile, which one
// third-party REGISTER stands for. It is zero for a server that is given by address.
func PinOf(profile *cx.ServiceProfile, server *cx.ApplicationServer, uri sip.URI) Pin {
	if _, literal := uri.Addr(); literal {
		return Pin{}
	}
	return Pin{user: profile.Identities[0].URI, server: server.URI}
}

// Instances keeps a user with one instance of a server that has several
// (TS 24.229 5.4.0). The zero value is ready, and safe for concurrent use.
type Instances struct {
	mu    sync.Mutex
	flows map[Pin]sip.Flow
}

// Remember stores the flow on which the server has answered.
func (in *Instances) Remember(p Pin, flow sip.Flow) {
	if p == (Pin{}) {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.flows == nil {
		in.flows = map[Pin]sip.Flow{}
	}
	in.flows[p] = flow
	for victim := range in.flows {
		if len(in.flows) <= maxPins {
			break
		}
		delete(in.flows, victim)
	}
}

// Forget leaves the next request free to go to any instance.
func (in *Instances) Forget(p Pin) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.flows, p)
}

// Hops returns the way from home to the instance, or nil to have the name looked up.
func (in *Instances) Hops(p Pin, home netip.AddrPort, req *sip.Message) []transaction.Hop {
	in.mu.Lock()
	flow, ok := in.flows[p]
	in.mu.Unlock()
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
