package ue

import (
	"cmp"
	"net/netip"
	"sync"
	"time"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/pkg/sip/transport"
)

// access is the phone's ports and SA sets. It decides the way out for each
// message, and what may come in. Its lock is taken after the phone's.
type access struct {
	config *Config
	layer  *transport.Layer
	linger time.Duration // 64*T1

	mu     sync.Mutex
	clear  netip.AddrPort
	server netip.AddrPort // port_us; not valid on a phone without IPsec
	offer  ipsec.Endpoint // our side of the next set; zero until one is needed
	offers int            // made so far
	closed bool
	// The sets of TS 33.203 7.4.1a.
	temporary, current, old *set
}

func (a *access) open(layer *transport.Layer) (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.layer = layer
	c := a.config
	port := transport.Port{Addr: netip.AddrPortFrom(c.Local, c.LocalPort), Network: c.Network}
	if c.Transport == sip.TLS {
		// Nothing listens there: the address only names the phone in Via and Contact.
		port.Kind, port.TLS = transport.TLSClient, c.TLS
		port.Addr = netip.AddrPortFrom(c.Local, cmp.Or(c.LocalPort, sip.TLS.DefaultPort()))
	}
	if a.clear, err = layer.Listen(port); err == nil && c.IPsec != nil {
		a.server, err = a.listenProtected(transport.Server, c.FirstOffer.ServerPort)
	}
	return err
}

func (a *access) listenProtected(kind transport.Kind, port uint16) (netip.AddrPort, error) {
	return a.layer.Listen(transport.Port{Kind: kind, Addr: netip.AddrPortFrom(a.config.Local, port), Network: a.config.IPsec})
}

func (a *access) close() {
	a.mu.Lock()
	a.closed = true
	a.mu.Unlock()
	a.removeAll()
}

// usesIPsec reports whether the phone is to negotiate SAs.
func (a *access) usesIPsec() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.server.IsValid()
}

// goClear gives IPsec up, if the configuration allows it and no set is in use.
func (a *access) goClear() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.config.IPsecOptional || !a.server.IsValid() || a.current != nil {
		return false
	}
	a.server = netip.AddrPort{}
	return true
}

// outbound returns the set that protects a request, or nil. It needs mu.
func (a *access) outbound(method sip.Method) *set {
	if method == sip.Register && a.temporary != nil {
		return a.temporary
	}
	return a.current
}

// ends returns where the phone takes requests and where the P-CSCF does, as a
// request with that method has to name them.
func (a *access) ends(method sip.Method) (own, pcscf netip.AddrPort) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.outbound(method); s != nil {
		return s.Local.Server(), s.Remote.Server()
	}
	return a.clear, a.config.PCSCF
}

// route adds the headers of the security agreement (RFC 3329 2.3.1) and returns
// the request's way out.
func (a *access) route(req *sip.Message) transaction.Hop {
	a.mu.Lock()
	defer a.mu.Unlock()
	hop := transaction.Hop{Flow: sip.Flow{Transport: cmp.Or(a.config.Transport, sip.UDP), Local: a.clear, Remote: a.config.PCSCF}}
	s := a.outbound(req.Method)
	if s != nil {
		hop.Flow.Local, hop.Flow.Remote, hop.SentBy = s.Local.Client(), s.Remote.Server(), s.Local.Server()
		req.Set(sip.HSecurityVerify, s.verify...)
	}
	if (s != nil || req.Has(sip.HSecurityClient)) && req.Method != sip.Ack {
		req.Add(sip.HRequire, ipsec.OptionTag)
		req.Add(sip.HProxyRequire, ipsec.OptionTag)
	}
	return hop
}

// arrivedOn returns the set that a flow belongs to, or nil. It needs mu.
func (a *access) arrivedOn(flow sip.Flow) *set {
	for _, s := range a.held() {
		for _, sa := range s.SAs() {
			if sa.Inbound && sa.From == flow.Remote && sa.To == flow.Local {
				return s
			}
		}
	}
	return nil
}

// admit discards what arrives with the wrong protection (TS 33.203 7.1, 7.4.1a).
func (a *access) admit(m *sip.Message) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.arrivedOn(m.Flow)
	switch {
	case !a.server.IsValid():
		return true
	case m.Status.Success() && m.CSeq().Method == sip.Register && a.temporary != nil:
		return s == a.temporary
	case m.Status.Success() && s == nil:
		return a.current == nil
	case s == nil:
		// An unregistered phone may still be in an emergency call.
		return m.Flow.Local == a.clear && (!m.IsRequest() || a.current == nil && m.ToTag() != "")
	}
	if s == a.current {
		a.retire(a.old)
	}
	return true
}

// replyFlow sends a protected UDP response from port_uc to port_ps, on the
// newest set that the P-CSCF is known to have established.
func (a *access) replyFlow(arrived, usual sip.Flow, _ sip.Method) sip.Flow {
	a.mu.Lock()
	defer a.mu.Unlock()
	if arrived.Local == a.clear {
		return usual
	}
	s := a.arrivedOn(arrived)
	if s == nil || s == a.old {
		s = cmp.Or(a.current, s)
	}
	if s == nil {
		return sip.Flow{}
	}
	return sip.Flow{Transport: sip.UDP, Local: s.Local.Client(), Remote: s.Remote.Server()}
}
