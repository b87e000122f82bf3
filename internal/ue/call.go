package ue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// The option tags of a VoLTE call.
const (
	tag100rel       = "100rel"
	tagPrecondition = "precondition"
)

// Call is a call that the phone placed or received. The phone's mu guards it.
type Call struct {
	phone   *Phone
	id, tag string
	invite  *sip.Message
	caller  *caller // one of the two is set
	callee  *callee

	leg                      *leg // the dialog that the call settled on
	rang, established, ended bool
	failure                  error // why it ended, unless by BYE
	received                 []*sip.Message
	reinviting               bool
	repeating                *transaction.Timer // of a response that awaits its PRACK or ACK
	awaitsAck                *uint32            // the CSeq of that ACK
}

// leg is one dialog of a call. A forked INVITE has several.
type leg struct {
	dialog   *sip.Dialog
	media    media
	rseq     uint32 // of the last reliable provisional response
	answered bool
}

// Invite returns the INVITE that began the call.
func (c *Call) Invite() *sip.Message { return c.invite }

// Peer returns who was called, or who calls.
func (c *Call) Peer() sip.URI {
	if c.caller != nil {
		return c.invite.RequestURI
	}
	return sender(c.invite)
}

// Received returns the responses to the call's INVITEs and the requests in its
// dialogs, oldest first.
func (c *Call) Received() []*sip.Message {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	return slices.Clone(c.received)
}

// Held reports whether the peer has put the call on hold.
func (c *Call) Held() bool {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	return c.leg != nil && c.leg.media.held()
}

// Ringing waits until the callee is being alerted, or has answered.
func (c *Call) Ringing(ctx context.Context) error {
	return c.reach(ctx, "the call to ring", func() bool { return c.rang || c.established })
}

// Established waits until the call is answered and acknowledged.
func (c *Call) Established(ctx context.Context) error {
	return c.reach(ctx, "the call to be answered", func() bool { return c.established })
}

// Ended waits for the end of the call. It returns nil after a BYE, and
// otherwise why the call failed, such as [ErrCancelled] or a [*Refused].
func (c *Call) Ended(ctx context.Context) error {
	if err := c.phone.await(ctx, "the call to end", func() bool { return c.ended }); err != nil {
		return err
	}
	return c.failure
}

func (c *Call) reach(ctx context.Context, what string, reached func() bool) error {
	var ok bool
	err := c.phone.await(ctx, what, func() bool { ok = reached(); return ok || c.ended })
	switch {
	case err != nil || ok:
		return err
	case c.failure != nil:
		return c.failure
	}
	return fmt.Errorf("the peer hung up while the phone waited for %s", what)
}

// Hold puts the call on hold by re-INVITE.
func (c *Call) Hold(ctx context.Context) error { return c.reinvite(ctx, true) }

// Resume takes the call off hold.
func (c *Call) Resume(ctx context.Context) error { return c.reinvite(ctx, false) }

func (c *Call) reinvite(ctx context.Context, hold bool) error {
	var was bool
	r, err := c.inDialog(sip.Invite, func(req *sip.Message) {
		was, c.leg.media.holding, c.reinviting = c.leg.media.holding, hold, true
		c.leg.media.offer(req)
	})
	if err != nil {
		return err
	}
	r.outcome = func(resp *sip.Message, err error) {
		if err == nil {
			c.received = keep(c.received, resp)
		}
		switch {
		case err == nil && resp.Status.Success():
			c.reinviting = false
			_ = c.leg.dialog.Retarget(resp) // without a Contact the old target stands
			c.acknowledge(c.leg, r, resp)
		case err != nil || resp.Status.Final():
			c.reinviting, c.leg.media.holding = false, was
		}
	}
	_, err = c.phone.exchange(ctx, "the re-INVITE", r)
	return err
}

// Do sends a request such as INFO or REFER in the established call. prepare,
// which may be nil, completes it and must not call the phone.
func (c *Call) Do(ctx context.Context, method sip.Method, prepare func(*sip.Message)) (*sip.Message, error) {
	r, err := c.inDialog(method, prepare)
	if err != nil {
		return nil, err
	}
	return c.phone.exchange(ctx, "the "+string(method), r)
}

// inDialog builds a request in the established call. It works after the call's
// end too, so that a test can see the network's 481.
func (c *Call) inDialog(method sip.Method, prepare func(*sip.Message)) (*request, error) {
	c.phone.mu.Lock()
	defer c.phone.mu.Unlock()
	if !c.established {
		return nil, fmt.Errorf("cannot send %s: the call is not established", method)
	}
	r := c.request(c.leg, method)
	if prepare != nil {
		prepare(r.message)
	}
	return r, nil
}

func (c *Call) request(l *leg, method sip.Method) *request {
	req := l.dialog.Request(method)
	if method.RefreshesTarget() {
		req.Add(sip.HContact, c.phone.dialogContact())
	}
	return &request{message: req, dialog: l.dialog}
}

// acknowledge answers a 2xx to an INVITE, each time it arrives (RFC 3261 13.2.2.4).
func (c *Call) acknowledge(l *leg, invite *request, resp *sip.Message) {
	ack := l.dialog.Ack(resp.CSeq().Number)
	ack.Copy(invite.message, sip.HProxyAuthorization)
	c.phone.send(&request{message: ack})
}

// Hangup ends the call in the way that its state allows: by BYE, by CANCEL or
// with 603. It returns nil if the call has ended already.
func (c *Call) Hangup(ctx context.Context) error {
	var bye *request
	var early bool
	// A callee that has answered may send BYE only after the ACK (RFC 3261 15).
	err := c.phone.await(ctx, "the ACK", func() bool {
		early = !c.ended && !c.established
		if c.established && !c.ended {
			bye = c.request(c.leg, sip.Bye)
		}
		return !early || c.caller != nil || !c.callee.answering
	})
	switch {
	case err != nil:
		return err
	case early && c.caller != nil:
		return c.Cancel(ctx)
	case early:
		return c.Reject(ctx, sip.StatusDecline)
	case bye == nil:
		return nil
	}
	bye.outcome = func(resp *sip.Message, err error) {
		if err != nil || resp.Status.Final() {
			c.end(nil)
		}
	}
	_, err = c.phone.exchange(ctx, "the BYE", bye)
	return err
}

// end runs on the call's Call-ID.
func (c *Call) end(failure error) {
	if !c.ended {
		c.ended, c.failure = true, failure
		c.repeating.Stop()
		delete(c.phone.calls, c.tag)
	}
}

// abandon lets the transactions of a phone that is off run out on a shared stack.
func (c *Call) abandon(*transaction.Call) {
	c.repeating.Stop()
	if c.callee != nil && !c.callee.tx.Answered() {
		c.callee.tx.Respond(sip.NewResponse(c.invite, sip.StatusTemporarilyUnavailable))
	} else if c.caller != nil && c.caller.invite.tx != nil {
		c.caller.invite.tx.Cancel()
	}
}

// respondReliably sends a response again and again, at gaps that double up to
// longest, until c.repeating is stopped (RFC 3261 13.3.1.4, RFC 3262 3).
func (c *Call) respondReliably(tx *transaction.Server, resp *sip.Message, longest time.Duration, giveUp func()) {
	timers := c.phone.stack.Timers()
	deadline := time.Now().Add(timers.Timeout())
	var again func(gap time.Duration)
	again = func(gap time.Duration) {
		if !time.Now().Before(deadline) {
			giveUp()
			return
		}
		tx.Respond(resp.Clone())
		c.repeating = tx.Call().After(min(gap, time.Until(deadline)), func() {
			c.phone.update(func() { again(min(2*gap, longest)) })
		})
	}
	c.repeating.Stop()
	again(timers.T1)
}

// accept sends the 2xx to an INVITE until its ACK comes.
func (c *Call) accept(tx *transaction.Server, resp *sip.Message) {
	c.awaitsAck = new(resp.CSeq().Number)
	c.respondReliably(tx, resp, c.phone.stack.Timers().T2, func() {
		c.phone.send(c.request(c.leg, sip.Bye))
		c.end(errors.New("no ACK came for the 200 to INVITE"))
	})
}
