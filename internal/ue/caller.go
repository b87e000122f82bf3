package ue

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// maxForks bounds the dialogs of one INVITE.
const maxForks = 64

// caller is the state that only the calling side has.
type caller struct {
	invite *request
	offer  media
	legs   map[string]*leg // by the peer's tag
	gaveUp error           // why the INVITE was cancelled
}

// Dial sends an INVITE and returns at once. See [Phone.NewRequest] for target.
func (p *Phone) Dial(target string) (*Call, error) {
	req, err := p.NewRequest(sip.Invite, target)
	if err != nil {
		return nil, err
	}
	tags := []string{tag100rel}
	if p.config.Preconditions {
		tags = append(tags, tagPrecondition)
	}
	req.Add(sip.HSupported, strings.Join(p.supported(tags...), ", "))
	req.Add(sip.HAllow, allowed)
	req.Add(sip.HPPreferredService, "urn:urn-7:3gpp-service.ims.icsi.mmtel")
	side := &caller{offer: media{addr: p.config.Local, qos: p.config.Preconditions}, legs: map[string]*leg{}}
	side.offer.offer(req)
	c := &Call{phone: p, id: req.CallID(), tag: req.FromTag(), invite: req, caller: side}
	side.invite = &request{message: req, outcome: c.progress}
	err = ErrClosed
	p.update(func() {
		if len(p.calls) >= maxCalls {
			err = fmt.Errorf("the phone already has %d calls", maxCalls)
			return
		}
		p.calls[c.tag], err = c, nil
		p.send(side.invite)
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Call dials and waits until the call is established. If ctx ends first, the
// call is cancelled.
func (p *Phone) Call(ctx context.Context, target string) (*Call, error) {
	c, err := p.Dial(target)
	if err != nil {
		return nil, err
	}
	if err := c.Established(ctx); err != nil {
		p.step(c.id, func(*transaction.Call) { c.giveUp(ErrCancelled) })
		return nil, err
	}
	return c, nil
}

// Cancel gives up a call that the phone placed, and waits for its end. If a 2xx
// crosses the CANCEL, the call is acknowledged and ended by BYE.
func (c *Call) Cancel(ctx context.Context) error {
	if c.caller == nil {
		return errors.New("only the caller can cancel a call")
	}
	c.phone.step(c.id, func(*transaction.Call) { c.giveUp(ErrCancelled) })
	if err := c.Ended(ctx); !errors.Is(err, ErrCancelled) {
		return err
	}
	return nil
}

// giveUp runs on the call's Call-ID.
func (c *Call) giveUp(why error) {
	side := c.caller
	if c.ended || side.gaveUp != nil {
		return
	}
	side.gaveUp, side.invite.cancelled = why, true
	if c.established {
		c.release(c.leg)
	} else {
		side.invite.tx.Cancel()
	}
}

// progress takes each response to the first INVITE.
func (c *Call) progress(resp *sip.Message, err error) {
	if err == nil {
		c.received = keep(c.received, resp)
		c.rang = c.rang || resp.Status == sip.StatusRinging
	}
	switch {
	case err == nil && resp.Status == sip.StatusRequestTerminated && c.caller.gaveUp != nil:
		c.end(c.caller.gaveUp)
	case err != nil || resp.Status.Class() > 2:
		c.end(verdict("the INVITE", resp, err))
	case resp.Status.Success():
		c.answered(resp)
	case resp.HasToken(sip.HRequire, tag100rel):
		c.prack(resp)
	}
}

// legOf returns the dialog of a response, with the route set and target that it gives.
func (c *Call) legOf(resp *sip.Message) (*leg, error) {
	dialog, err := sip.EstablishDialog(resp)
	legs := c.caller.legs
	switch l := legs[resp.ToTag()]; {
	case l != nil && (l.answered || !resp.Status.Final()):
		return l, nil
	case err != nil:
		return nil, fmt.Errorf("the %d to INVITE is malformed: %w", resp.Status, err)
	case l != nil:
		l.dialog.Routes, l.dialog.Target = dialog.Routes, dialog.Target // RFC 3261 13.2.2.4
		return l, nil
	case len(legs) >= maxForks:
		return nil, fmt.Errorf("the INVITE forked more than %d ways", maxForks)
	}
	legs[resp.ToTag()] = &leg{dialog: dialog, media: c.caller.offer}
	return legs[resp.ToTag()], nil
}

// prack acknowledges a reliable provisional response (RFC 3262 4). If that
// brought the answer, the bearer counts as reserved once the PRACK is through.
func (c *Call) prack(resp *sip.Message) {
	l, err := c.legOf(resp)
	if err != nil {
		c.giveUp(err)
		return
	}
	rseq, ok := resp.Uint(sip.HRSeq)
	if !ok || l.rseq != 0 && rseq != l.rseq+1 {
		return
	}
	l.rseq = rseq
	reserve := l.takeAnswer(resp) && l.media.qos
	r := c.request(l, sip.Prack)
	r.message.Add(sip.HRAck, fmt.Sprintf("%d %s", rseq, resp.CSeq()))
	r.outcome = c.earlyOutcome("the PRACK", func(*sip.Message) {
		if reserve {
			c.confirmReservation(l)
		}
	})
	c.phone.send(r)
}

// takeAnswer reads the first answer on a leg, and reports whether resp has it.
func (l *leg) takeAnswer(resp *sip.Message) bool {
	answer, ok := describedIn(resp)
	if !ok || l.media.peer.streams != nil {
		return false
	}
	l.media.peer, l.media.qos = answer, l.media.qos && answer.qos
	return true
}

// confirmReservation tells the callee that our preconditions are met (RFC 3312 7).
func (c *Call) confirmReservation(l *leg) {
	r := c.request(l, sip.Update)
	r.message.Add(sip.HRequire, tagPrecondition)
	l.media.reserved = true
	l.media.offer(r.message)
	r.outcome = c.earlyOutcome("the UPDATE", func(resp *sip.Message) {
		if answer, ok := describedIn(resp); ok {
			l.media.peer = answer
		}
	})
	c.phone.send(r)
}

// earlyOutcome goes on after a 2xx. A failure ends the call, unless the dialog
// has merely gone or another fork may yet answer.
func (c *Call) earlyOutcome(step string, next func(*sip.Message)) transaction.Outcome {
	return func(resp *sip.Message, err error) {
		if c.ended || err == nil && !resp.Status.Final() {
			return
		}
		if err = verdict(step, resp, err); err == nil {
			next(resp)
		} else if !c.established && len(c.caller.legs) == 1 && StatusOf(err) != sip.StatusDoesNotExist {
			c.giveUp(err)
		}
	}
}

// answered acknowledges each 2xx, and keeps the first dialog (TS 24.229 5.1.3.1).
func (c *Call) answered(resp *sip.Message) {
	l, err := c.legOf(resp)
	if err != nil {
		if c.leg == nil {
			c.end(err)
		}
		return
	}
	c.acknowledge(l, c.caller.invite, resp)
	if l.answered {
		return
	}
	l.answered = true
	l.takeAnswer(resp)
	if c.leg == nil {
		c.leg, c.established = l, c.caller.gaveUp == nil
	}
	if c.leg != l || !c.established {
		c.release(l)
	}
}

// release sends BYE on a dialog that the caller does not want.
func (c *Call) release(l *leg) {
	r := c.request(l, sip.Bye)
	r.outcome = func(resp *sip.Message, err error) {
		if l == c.leg && (err != nil || resp.Status.Final()) {
			c.end(c.caller.gaveUp)
		}
	}
	c.phone.send(r)
}
