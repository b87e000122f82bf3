package ue

import (
	"context"
	"slices"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// The causes for which a phone turns a request down.
const (
	causeNoDialog   sip.Cause = "no-such-dialog"
	causeMethod     sip.Cause = "method-not-allowed"
	causeExtension  sip.Cause = "unsupported-extension"
	causeOutOfOrder sip.Cause = "out-of-order"
	causeGlare      sip.Cause = "request-pending"
	causeMedia      sip.Cause = "no-audio"
	causeBusy       sip.Cause = "too-many-calls"
	causeNoPrack    sip.Cause = "no-prack"
)

const allowed = "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, MESSAGE, NOTIFY, OPTIONS, INFO, REFER"

// Message is a received MESSAGE.
type Message struct {
	// From is the asserted identity, or else what the sender claims.
	From    sip.URI
	Text    string
	Request *sip.Message
}

// SendMessage sends plain text, and waits for its 2xx. See [Phone.NewRequest] for target.
func (p *Phone) SendMessage(ctx context.Context, target, text string) error {
	req, err := p.NewRequest(sip.IM, target)
	if err != nil {
		return err
	}
	req.SetBody("text/plain;charset=UTF-8", text)
	_, err = p.Do(ctx, req)
	return err
}

// NextMessage returns the oldest MESSAGE that has not been read, and waits for
// one if need be. The phone has already answered it.
func (p *Phone) NextMessage(ctx context.Context) (Message, error) {
	return take(ctx, p, "a MESSAGE", &p.inbox)
}

func sender(req *sip.Message) sip.URI {
	if asserted, err := sip.ParseAddress(req.First(sip.HPAssertedIdentity)); err == nil {
		return asserted.URI
	}
	return req.From().URI
}

// serve takes each new request, under mu.
func (p *Phone) serve(tx *transaction.Server) {
	req := tx.Request()
	p.record(req)
	call := p.calls[req.ToTag()]
	switch unknown := unsupported(req); {
	case unknown != nil:
		resp := p.node.Refusal(req, sip.Refuse(sip.StatusBadExtension, causeExtension, "the phone lacks an extension that the request requires"))
		resp.Add(sip.HUnsupported, strings.Join(unknown, ", "))
		tx.Respond(resp)
	case p.subscription.matches(req):
		p.notified(tx)
	case call != nil && call.id == req.CallID():
		call.serve(tx)
	case req.ToTag() != "":
		tx.Refuse(sip.Refuse(sip.StatusDoesNotExist, causeNoDialog, "the phone has no such dialog"))
	case req.Method == sip.Invite:
		p.invited(tx)
	default:
		p.serveStandalone(tx)
	}
}

func unsupported(req *sip.Message) (tags []string) {
	for tag := range req.Values(sip.HRequire) {
		if !slices.Contains([]string{tag100rel, tagPrecondition, "gruu"}, strings.ToLower(tag)) && req.Method != sip.Ack {
			tags = append(tags, tag)
		}
	}
	return tags
}

// serveStandalone takes the requests that mean the same in a dialog and outside.
func (p *Phone) serveStandalone(tx *transaction.Server) {
	req := tx.Request()
	resp := p.response(req, sip.StatusOK)
	switch req.Method {
	case sip.IM:
		p.inbox = keep(p.inbox, Message{From: sender(req), Text: req.Body(), Request: req})
	case sip.Options:
		resp.Add(sip.HAllow, allowed)
	default:
		resp = p.node.Refusal(req, sip.Refuse(sip.StatusMethodNotAllowed, causeMethod, "the phone takes no %.20s here", req.Method))
		resp.Add(sip.HAllow, allowed)
	}
	tx.Respond(resp)
}

func (p *Phone) response(req *sip.Message, status sip.Status) *sip.Message {
	resp := sip.NewResponse(req, status)
	if info := p.config.AccessNetwork; info != "" {
		resp.Add(sip.HPAccessNetworkInfo, info)
	}
	return resp
}
