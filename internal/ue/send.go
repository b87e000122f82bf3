package ue

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const (
	maxDatagram = 1300 // RFC 3261 18.1.1
	viaSize     = 100  // room for the Via that a request has yet to get
)

// request is a request on its way, over however many transactions it takes.
// The phone's mu guards it, and outcome runs under mu.
type request struct {
	message *sip.Message
	dialog  *sip.Dialog // nil outside one
	outcome transaction.Outcome

	tx                    *transaction.Client
	authorised, cancelled bool
}

// NewRequest builds a request outside a dialog, for [Phone.Do]. A target is a
// URI, a number, or a user in the home domain.
func (p *Phone) NewRequest(method sip.Method, target string) (*sip.Message, error) {
	uri, err := p.resolve(target)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.newRequest(method, uri), nil
}

// Do sends a request other than INVITE and returns its final response. One that
// is no 2xx comes with a [*Refused].
func (p *Phone) Do(ctx context.Context, req *sip.Message) (*sip.Message, error) {
	return p.exchange(ctx, "the "+string(req.Method), &request{message: req})
}

func (p *Phone) resolve(target string) (sip.URI, error) {
	text := target
	switch number := target != "" && strings.Trim(target, "+0123456789-.()*") == ""; {
	case strings.Contains(target, ":"):
	case strings.Contains(target, "@"):
		text = "sip:" + target
	case number && target[0] == '+':
		text = "tel:" + target
	case number:
		text = "tel:" + target + ";phone-context=" + p.config.Domain
	default:
		text = "sip:" + target + "@" + p.config.Domain
	}
	uri, err := sip.ParseURI(text)
	if err != nil {
		return sip.URI{}, fmt.Errorf("%q is no URI, number or user name: %w", target, err)
	}
	return uri, nil
}

// identity is the default public identity: the registered one may be barred. It needs mu.
func (p *Phone) identity() sip.URI {
	if r := p.registration; r != nil && len(r.Identities) > 0 {
		return r.Identities[0]
	}
	return p.impu
}

// newRequest follows TS 24.229 5.1.2A.1.1. It needs mu.
func (p *Phone) newRequest(method sip.Method, target sip.URI) *sip.Message {
	from := sip.Address{URI: p.identity(), Params: sip.Params(";tag=" + sip.NewToken())}
	req := sip.NewRequest(method, target, from, sip.Address{URI: target}, sip.NewToken(), 1)
	_, pcscf := p.access.ends(method)
	first := sip.URIOf(pcscf)
	first.Params = ";lr"
	routes := []string{first.Bracketed()}
	if p.registration != nil {
		routes = append(routes, p.registration.ServiceRoute...)
	}
	req.Set(sip.HRoute, routes...)
	req.Add(sip.HPPreferredIdentity, from.URI.Bracketed())
	if method.CreatesDialog() {
		req.Add(sip.HContact, p.dialogContact())
	}
	return req
}

// exchange sends a request and waits for its final response. step names it in an error.
func (p *Phone) exchange(ctx context.Context, step string, r *request) (*sip.Message, error) {
	type result struct {
		resp *sip.Message
		err  error
	}
	final, inner := make(chan result, 1), r.outcome
	r.outcome = func(resp *sip.Message, err error) {
		if inner != nil {
			inner(resp, err)
		}
		if (err != nil || resp.Status.Final()) && len(final) == 0 {
			final <- result{resp, err}
		}
	}
	p.send(r)
	var end result
	select {
	case end = <-final:
	case <-p.ctx.Done():
		end.err = ErrClosed
	case <-ctx.Done():
		end.err = ctx.Err()
	}
	return end.resp, verdict(step, end.resp, end.err)
}

// send starts a request, in order with the others of its Call-ID.
func (p *Phone) send(r *request) {
	p.step(r.message.CallID(), func(c *transaction.Call) { p.transmit(c, r, p.config.Transport == 0) })
}

// transmit starts one transaction. With bySize, a large request tries TCP first.
func (p *Phone) transmit(c *transaction.Call, r *request, bySize bool) {
	req := r.message.Clone()
	hop := p.access.route(req)
	if info := p.config.AccessNetwork; info != "" && req.Method != sip.Ack {
		req.Set(sip.HPAccessNetworkInfo, info)
	}
	upgraded := bySize && req.Len()+viaSize > maxDatagram
	if upgraded {
		hop.Flow.Transport = sip.TCP
	}
	if p.config.Edit != nil {
		p.config.Edit(req, &hop)
	}
	r.tx = p.node.Send(c, req, hop, "", func(resp *sip.Message, err error) {
		p.update(func() {
			if resp != nil {
				p.record(resp)
			}
			switch {
			case upgraded && err != nil && !errors.Is(err, transaction.ErrTimeout):
				p.transmit(r.tx.Call(), r, false)
			case resp != nil && p.authorise(r, resp):
				p.transmit(r.tx.Call(), r, bySize)
			case r.outcome != nil:
				r.outcome(resp, err)
			}
		})
	})
	if r.cancelled {
		r.tx.Cancel()
	}
}

// authorise answers a 407, once (TS 24.229 5.1.2A.1.1, RFC 3261 22.3).
func (p *Phone) authorise(r *request, resp *sip.Message) bool {
	req := r.message
	if resp.Status != sip.StatusProxyAuthRequired || r.authorised || r.cancelled || p.config.Password == "" || req.Method == sip.Register {
		return false
	}
	answer, _, err := p.config.challengeIn(resp, sip.HProxyAuthenticate)
	if err != nil || answer.unlock(&p.config) != nil {
		return false
	}
	seq := req.CSeq().Number + 1
	if r.dialog != nil {
		r.dialog.LocalSeq++
		seq = r.dialog.LocalSeq
	}
	r.message, r.authorised = req.Clone(), true
	r.message.Set(sip.HCSeq, sip.CSeq{Number: seq, Method: req.Method}.String())
	r.message.Set(sip.HProxyAuthorization, answer.header(req))
	return true
}
