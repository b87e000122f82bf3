package ue

import (
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// serve takes a request in one of the call's dialogs (RFC 3261 12.2.2).
func (c *Call) serve(tx *transaction.Server) {
	req, l := tx.Request(), c.leg
	if l == nil {
		l = c.caller.legs[req.FromTag()]
	}
	if l == nil || !l.dialog.Matches(req) {
		tx.Refuse(sip.Refuse(sip.StatusDoesNotExist, causeNoDialog, "the call has no such dialog"))
		return
	}
	c.received = keep(c.received, req)
	if req.Method == sip.Ack {
		c.acknowledged(req)
		return
	}
	if seq := req.CSeq().Number; seq < l.dialog.RemoteSeq {
		tx.Refuse(sip.Refuse(sip.StatusInternalError, causeOutOfOrder, "CSeq %d arrived after %d", seq, l.dialog.RemoteSeq))
		return
	}
	l.dialog.RemoteSeq = req.CSeq().Number
	switch req.Method {
	case sip.Bye:
		tx.Respond(c.phone.response(req, sip.StatusOK))
		if c.callee != nil && !c.callee.tx.Answered() {
			c.callee.tx.Respond(c.responseToInvite(sip.StatusRequestTerminated))
		}
		if l == c.leg {
			c.end(nil)
		}
	case sip.Invite, sip.Update:
		c.renegotiate(tx, l)
	case sip.Prack:
		c.pracked(tx)
	case sip.Info, sip.Notify, sip.Refer:
		tx.Respond(c.phone.response(req, sip.StatusOK)) // the phone does not act on them
	default:
		c.phone.serveStandalone(tx)
	}
}

func (c *Call) acknowledged(ack *sip.Message) {
	if c.awaitsAck == nil || *c.awaitsAck != ack.CSeq().Number {
		return
	}
	c.repeating.Stop()
	c.awaitsAck, c.established = nil, true
	if answer, ok := describedIn(ack); ok {
		c.leg.media.peer = answer
	}
}

// renegotiate answers a re-INVITE or an UPDATE (RFC 3261 14.2, RFC 3311 5.2).
func (c *Call) renegotiate(tx *transaction.Server, l *leg) {
	req := tx.Request()
	offer, offered := describedIn(req)
	invite := req.Method == sip.Invite
	switch {
	case c.reinviting && (invite || offered), invite && !l.answered:
		tx.Refuse(sip.Refuse(sip.StatusRequestPending, causeGlare, "another INVITE is in progress"))
		return
	case offered && offer.audio < 0:
		tx.Refuse(sip.Refuse(sip.StatusNotAcceptableHere, causeMedia, "the offer has no audio stream"))
		return
	}
	_ = l.dialog.Retarget(req) // without a Contact the old target stands
	resp := c.phone.response(req, sip.StatusOK)
	resp.Add(sip.HContact, c.phone.dialogContact())
	if offered {
		l.media.peer, l.media.reserved = offer, true
		l.media.answer(resp)
	} else if invite {
		l.media.offer(resp)
	}
	if invite {
		c.established = true // the peer has the first 2xx, even if its ACK is lost
		c.accept(tx, resp)
		return
	}
	tx.Respond(resp)
	if c.callee != nil {
		c.advance()
	}
}
