package session

import (
	"cmp"
	"slices"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
	"github.com/imscore/imscore/scscf/internal/dialog"
	"github.com/imscore/imscore/scscf/internal/location"
)

// phone is the flows of one instance, best first. Only one is tried at a time (RFC 5626 7).
type phone []*location.Binding

// plan is 5.4.3.3 steps 9 and 10 a). It returns groups of phones to try in turn.
func plan(req *sip.Message, bindings []*location.Binding) [][]phone {
	var phones []phone
	for _, b := range preferred(req, bindings) {
		at := slices.IndexFunc(phones, func(p phone) bool { return b.Instance != "" && p[0].Instance == b.Instance })
		if at < 0 {
			phones = append(phones, phone{b})
		} else {
			phones[at] = append(phones[at], b)
		}
	}
	directed := func(directive string) bool { return req.HasToken(sip.HRequestDisposition, directive) } // RFC 3841 9.1
	switch {
	case len(phones) == 0:
		return nil
	case len(phones) == 1 || directed("no-fork"):
		return [][]phone{phones[:1]}
	}
	// The q-values of the phones count before the wishes of the caller.
	sequential := directed("sequential")
	var groups [][]phone
	for i, p := range phones {
		if i == 0 || sequential || p[0].Q != phones[i-1][0].Q {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], p)
	}
	return groups
}

// preferred orders bindings by q-value, then by the caller's preferences, then
// the latest to expire first. It leaves out those that the caller rules out.
func preferred(req *sip.Message, bindings []*location.Binding) []*location.Binding {
	if len(bindings) == 1 && !mayExclude(req) {
		return bindings
	}
	scores := score(req, bindings)
	bindings = slices.DeleteFunc(bindings, func(b *location.Binding) bool { _, ok := scores[b]; return !ok })
	slices.SortStableFunc(bindings, func(a, b *location.Binding) int {
		return cmp.Or(cmp.Compare(b.Q, a.Q), cmp.Compare(scores[b], scores[a]), b.Expires.Compare(a.Expires))
	})
	return bindings
}

// search rings one group after another.
func (p *pass) search(groups [][]phone) {
	if p.session != nil {
		p.session.Serve(p.user.Identity.AOR, slices.Concat(slices.Concat(groups...)...)...)
	}
	next := func() {
		if len(groups) == 0 {
			return
		}
		group, ringTime := groups[0], p.RingTime
		if groups = groups[1:]; len(groups) == 0 {
			ringTime = 0
		}
		targets := make([]proxy.Target, len(group))
		for i, flows := range group {
			targets[i] = p.target(flows, ringTime)
		}
		p.relay.Fork(targets...)
	}
	p.relay.Exhausted = next
	next()
}

// target is steps 10 b) and d) for the first flow of a phone.
func (p *pass) target(flows phone, ringTime time.Duration) proxy.Target {
	binding, req := flows[0], p.copyFor(dialog.Access)
	req.RequestURI = binding.Contact.URI
	req.RequestURI.Headers = ""
	req.Set(sip.HRoute, binding.Path...)
	alerted := false
	return proxy.Target{Request: req, RingTime: ringTime, Departing: p.departing, Screen: func(resp *sip.Message) proxy.Verdict {
		lost := resp.Status == sip.StatusFlowFailed
		if lost {
			p.Users.Drop(binding)
		}
		if (lost || !alerted && isDown(resp)) && len(flows) > 1 && !p.relay.Stopped() {
			p.relay.Fork(p.target(flows[1:], ringTime))
			return proxy.Drop
		}
		alerted = alerted || resp.Status != sip.StatusTrying
		disown(resp)
		return p.heard(resp, dialog.Neighbour{Link: dialog.Access, Binding: binding})
	}}
}

// disown turns into 480 what must not go upstream from a phone or a stranger: 430
// is for the registrar alone (RFC 5626 11.5), and the CSCFs would follow a 305.
func disown(resp *sip.Message) {
	if resp.Status == sip.StatusFlowFailed || resp.Status == sip.StatusUseProxy {
		resp.Status, resp.Reason = sip.StatusTemporarilyUnavailable, sip.StatusTemporarilyUnavailable.Phrase()
		resp.Del(sip.HContact)
	}
}

// isDown reports whether a next hop is silent, unreachable or overloaded.
func isDown(resp *sip.Message) bool {
	return resp.Refusal != nil || resp.Status == sip.StatusRequestTimeout || resp.Status == sip.StatusServiceUnavailable
}
