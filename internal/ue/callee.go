package ue

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// callee is the state that only the called side has.
type callee struct {
	tx          *transaction.Server
	described   bool // our SDP has gone out reliably
	awaitsPrack bool
	answering   bool // the user has picked up
}

// Incoming returns the oldest call that has rung and has not been returned yet,
// and waits for one if need be. With preconditions, a call rings once they are met.
func (p *Phone) Incoming(ctx context.Context) (*Call, error) {
	return take(ctx, p, "an incoming call", &p.ringing)
}

// Answer picks up, and waits for the ACK.
func (c *Call) Answer(ctx context.Context) error {
	if c.callee == nil {
		return errors.New("only the callee can answer a call")
	}
	c.phone.step(c.id, func(*transaction.Call) {
		c.callee.answering = true
		c.advance()
	})
	return c.reach(ctx, "the ACK", func() bool { return c.established })
}

// Reject turns a ringing call down with a status from 300 to 699.
func (c *Call) Reject(ctx context.Context, status sip.Status) error {
	if c.callee == nil || status.Class() < 3 || status.Class() > 6 {
		return errors.New("only the callee can reject a call, and only with a failure status")
	}
	var done, late bool
	c.phone.step(c.id, func(*transaction.Call) {
		if done, late = true, c.leg.answered; !c.callee.tx.Answered() {
			resp := c.responseToInvite(status)
			c.end(&Refused{"the INVITE", resp.Clone()})
			c.callee.tx.Respond(resp)
		}
	})
	if err := c.phone.await(ctx, "the rejection to leave", func() bool { return done }); err != nil || !late {
		return err
	}
	return errors.New("cannot reject a call that has been answered")
}

// invited takes an INVITE outside a dialog (TS 24.229 5.1.4.1).
func (p *Phone) invited(tx *transaction.Server) {
	req := tx.Request()
	c := &Call{phone: p, id: req.CallID(), tag: sip.NewToken(), invite: req, callee: &callee{tx: tx}}
	dialog, err := sip.AcceptDialog(req, c.responseToInvite(sip.StatusRinging))
	offer, offered := describedIn(req)
	switch refusal, malformed := errors.AsType[*sip.Refusal](err); {
	case malformed:
		tx.Refuse(refusal)
	case offered && offer.audio < 0:
		tx.Refuse(sip.Refuse(sip.StatusNotAcceptableHere, causeMedia, "the offer has no audio stream"))
	case len(p.calls) >= maxCalls:
		tx.Refuse(sip.Refuse(sip.StatusBusyHere, causeBusy, "the phone already has %d calls", maxCalls))
	default:
		qos := offer.qos && knows(req, tagPrecondition) && knows(req, tag100rel)
		c.leg = &leg{
			dialog: dialog, rseq: rand.Uint32N(1 << 30),
			media: media{addr: p.config.Local, peer: offer, qos: qos, reserved: offer.reserved},
		}
		c.callee.answering = p.config.AutoAnswer
		p.calls[c.tag] = c
		tx.OnCancel(func(cancel *sip.Message) { p.update(func() { c.cancelled(cancel) }) })
		c.advance()
	}
}

func knows(req *sip.Message, tag string) bool {
	return req.HasToken(sip.HSupported, tag) || req.HasToken(sip.HRequire, tag)
}

func (c *Call) cancelled(cancel *sip.Message) {
	c.phone.record(cancel)
	c.received = keep(c.received, cancel)
	c.callee.tx.Respond(c.responseToInvite(sip.StatusRequestTerminated))
	c.end(ErrCancelled)
}

func (c *Call) responseToInvite(status sip.Status) *sip.Message {
	resp := c.phone.response(c.invite, status)
	resp.Set(sip.HTo, c.invite.Get(sip.HTo)+";tag="+c.tag)
	if status.Class() <= 2 {
		resp.Copy(c.invite, sip.HRecordRoute)
		resp.Add(sip.HContact, c.phone.dialogContact())
		resp.Add(sip.HAllow, allowed)
	}
	return resp
}

// advance sends whatever the call is ready for: 183, then 180, then 200.
func (c *Call) advance() {
	side, m := c.callee, &c.leg.media
	switch {
	case side.tx.Answered() || side.awaitsPrack:
	case m.qos && !side.described:
		resp := c.responseToInvite(sip.StatusSessionProgress)
		resp.Add(sip.HRequire, tagPrecondition)
		c.provisionReliably(resp)
	case m.qos && !m.peer.reserved:
	case !c.rang:
		c.rang = true
		if !c.phone.config.NoHistory {
			c.phone.ringing = keep(c.phone.ringing, c)
		}
		if resp := c.responseToInvite(sip.StatusRinging); c.invite.HasToken(sip.HRequire, tag100rel) {
			c.provisionReliably(resp)
		} else {
			side.tx.Respond(resp)
		}
		c.advance()
	case side.answering:
		resp := c.responseToInvite(sip.StatusOK)
		c.describe(resp)
		c.leg.answered = true
		c.accept(side.tx, resp)
	}
}

// describe puts our SDP in the first reliable response: the answer, or an offer
// if the INVITE had none.
func (c *Call) describe(resp *sip.Message) {
	if !c.callee.described {
		c.callee.described = true
		c.leg.media.answer(resp)
	}
}

func (c *Call) provisionReliably(resp *sip.Message) {
	side := c.callee
	c.leg.rseq++
	resp.Add(sip.HRequire, tag100rel)
	resp.Add(sip.HRSeq, strconv.FormatUint(uint64(c.leg.rseq), 10))
	c.describe(resp)
	side.awaitsPrack = true
	c.respondReliably(side.tx, resp, c.phone.stack.Timers().Timeout(), func() {
		refusal := sip.Refuse(sip.StatusInternalError, causeNoPrack, "no PRACK came for the %d", resp.Status)
		side.tx.Refuse(refusal)
		c.end(refusal)
	})
}

func (c *Call) pracked(tx *transaction.Server) {
	req := tx.Request()
	rack := strings.Join(strings.Fields(req.Get(sip.HRAck)), " ")
	if c.callee == nil || !c.callee.awaitsPrack || rack != fmt.Sprintf("%d %s", c.leg.rseq, c.invite.CSeq()) {
		tx.Refuse(sip.Refuse(sip.StatusDoesNotExist, causeNoDialog, "the PRACK matches no response that awaits one"))
		return
	}
	c.repeating.Stop()
	c.callee.awaitsPrack = false
	resp := c.phone.response(req, sip.StatusOK)
	if sdp, ok := describedIn(req); ok {
		m := &c.leg.media
		isOffer := m.peer.streams != nil
		if m.peer, m.reserved = sdp, true; isOffer {
			m.answer(resp)
		}
	}
	tx.Respond(resp)
	c.advance()
}
