package sip

import (
	"errors"
	"slices"
	"strings"
)

// Dialog is a user agent's view of a dialog (RFC 3261 12). It shares no memory
// with the messages that made it.
type Dialog struct {
	CallID        string
	Local, Remote Address // with their tags
	Target        URI     // the peer's Contact
	Routes        []string
	LocalSeq      uint32
	RemoteSeq     uint32
}

// AcceptDialog returns the dialog of the side that answers req with resp.
func AcceptDialog(req, resp *Message) (*Dialog, error) {
	d := newDialog(req, resp.Get(HTo), req.Get(HFrom))
	d.RemoteSeq = req.CSeq().Number
	return d, d.Retarget(req)
}

// EstablishDialog returns the dialog of the side that received resp.
func EstablishDialog(resp *Message) (*Dialog, error) {
	d := newDialog(resp, resp.Get(HFrom), resp.Get(HTo))
	d.LocalSeq = resp.CSeq().Number
	slices.Reverse(d.Routes)
	return d, d.Retarget(resp)
}

func newDialog(received *Message, local, remote string) *Dialog {
	d := &Dialog{CallID: strings.Clone(received.CallID())}
	d.Local, _ = ParseAddress(strings.Clone(local))
	d.Remote, _ = ParseAddress(strings.Clone(remote))
	for route := range received.Values(HRecordRoute) {
		d.Routes = append(d.Routes, strings.Clone(route))
	}
	return d
}

// Retarget takes the remote target from the Contact of a received message.
func (d *Dialog) Retarget(m *Message) error {
	if !m.Has(HContact) {
		return Malformed(HContact, errors.New("a dialog needs one"))
	}
	contact, err := ParseAddress(strings.Clone(m.First(HContact)))
	if err != nil {
		return Malformed(HContact, err)
	}
	d.Target = contact.URI
	d.Target.Headers = ""
	return nil
}

// Matches reports whether a received request belongs to the dialog.
func (d *Dialog) Matches(req *Message) bool {
	return req.CallID() == d.CallID && req.ToTag() == d.Local.Tag() && req.FromTag() == d.Remote.Tag()
}

// Request builds the next request in the dialog.
func (d *Dialog) Request(method Method) *Message {
	d.LocalSeq++
	return d.request(method, d.LocalSeq)
}

// Ack builds the ACK for a 2xx to the INVITE with that sequence number.
func (d *Dialog) Ack(inviteSeq uint32) *Message { return d.request(Ack, inviteSeq) }

func (d *Dialog) request(method Method, seq uint32) *Message {
	req := NewRequest(method, d.Target, d.Local, d.Remote, d.CallID, seq)
	req.Set(HRoute, d.Routes...)
	return req
}
