// Package sip reads, edits and writes SIP messages (RFC 3261).
//
// A message keeps its header lines as they arrived and parses a value only
// when asked, so lines that nobody edits leave byte for byte. Values are
// substrings of the received text: clone any that outlives the transaction, or
// it keeps the whole message in memory.
package sip

import (
	"errors"
	"strconv"
)

// Message is a request or a response. It belongs to one goroutine at a time.
type Message struct {
	Method     Method // empty in a response
	RequestURI URI
	Status     Status // 0 in a request
	Reason     string
	// Flow is where the message arrived. It is not valid on one made here.
	Flow Flow
	// Connection is the connection that it arrived on, or zero.
	Connection ConnectionID
	// Load is how hard pressed the port was that the message arrived on.
	Load Load
	// Refusal is set on a response that this element made to turn a request down.
	Refusal *Refusal

	fields []field
	body   string
}

// CSeq is the value of the CSeq header.
type CSeq struct {
	Number uint32
	Method Method
}

func (c CSeq) String() string {
	return strconv.FormatUint(uint64(c.Number), 10) + " " + string(c.Method)
}

// DefaultMaxForwards is the hop limit of a new request (RFC 3261 8.1.1.6).
const DefaultMaxForwards = 70

// NewRequest builds a request with every mandatory header but Via, which the
// transaction layer adds.
func NewRequest(method Method, target URI, from, to Address, callID string, cseq uint32) *Message {
	m := &Message{Method: method, RequestURI: target, fields: make([]field, 0, 16)}
	m.Add(HMaxForwards, strconv.Itoa(DefaultMaxForwards))
	m.Add(HFrom, from.String())
	m.Add(HTo, to.String())
	m.Add(HCallID, callID)
	m.Add(HCSeq, CSeq{cseq, method}.String())
	return m
}

// NewResponse builds a response to req (RFC 3261 8.2.6). Above 100, a To
// without a tag gets a new one.
func NewResponse(req *Message, status Status) *Message {
	m := &Message{Status: status, Reason: status.Phrase(), fields: make([]field, 0, 16)}
	for _, f := range req.fields {
		switch f.header {
		case HVia, HFrom, HTo, HCallID, HCSeq:
			m.fields = append(m.fields, f)
		case HTimestamp:
			if status == StatusTrying {
				m.fields = append(m.fields, f)
			}
		}
	}
	if status > StatusTrying && m.Has(HTo) && m.ToTag() == "" {
		m.Set(HTo, m.Get(HTo)+";tag="+NewToken())
	}
	return m
}

// Clone returns a copy that can be edited on its own.
func (m *Message) Clone() *Message {
	const spare = 4 // a proxy adds about this many lines
	c := *m
	c.fields = append(make([]field, 0, len(m.fields)+spare), m.fields...)
	return &c
}

// IsRequest reports whether m is a request.
func (m *Message) IsRequest() bool { return m.Status == 0 }

// CallID returns the Call-ID.
func (m *Message) CallID() string { return m.Get(HCallID) }

// CSeq returns the CSeq, which [Parse] has checked.
func (m *Message) CSeq() CSeq {
	c, _ := parseCSeq(m.Get(HCSeq))
	return c
}

func parseCSeq(s string) (CSeq, error) {
	space := indexIn(s, spaces)
	if space < 0 || !tokenChars.spans(trim(s[space:])) {
		return CSeq{}, errors.New("expected a number and a method")
	}
	n, err := strconv.ParseUint(s[:space], 10, 32)
	if err != nil {
		return CSeq{}, errors.New("the number does not fit 32 bits")
	}
	return CSeq{uint32(n), Method(trim(s[space:]))}, nil
}

// From returns the From header, which [Parse] has checked.
func (m *Message) From() Address {
	a, _ := ParseAddress(m.Get(HFrom))
	return a
}

// To returns the To header, which [Parse] has checked.
func (m *Message) To() Address {
	a, _ := ParseAddress(m.Get(HTo))
	return a
}

// FromTag returns the tag of From.
func (m *Message) FromTag() string { return tagOf(m.Get(HFrom)) }

// ToTag returns the tag of To. A request that has one is inside a dialog.
func (m *Message) ToTag() string { return tagOf(m.Get(HTo)) }

// Via returns the topmost Via, which [Parse] has checked.
func (m *Message) Via() Via {
	v, _ := ParseVia(m.First(HVia))
	return v
}

// Addresses parses every value of a header such as Contact or Route.
func (m *Message) Addresses(h Header) ([]Address, error) {
	var list []Address
	for value := range m.Values(h) {
		a, err := ParseAddress(value)
		if err != nil {
			return nil, Malformed(h, err)
		}
		list = append(list, a)
	}
	return list, nil
}

// Uint reads a header such as Expires or Max-Forwards, ignoring parameters.
func (m *Message) Uint(h Header) (uint32, bool) {
	value, _ := SplitParams(m.Get(h))
	return ParseUint(value)
}

// ParseUint reads decimal digits. A value beyond 32 bits counts as the largest
// that fits (RFC 3261 20.19, RFC 4475 3.1.2.4).
func ParseUint(s string) (uint32, bool) {
	if !decimal.spans(s) {
		return 0, false
	}
	n, _ := strconv.ParseUint(s, 10, 32) // saturates
	return uint32(n), true
}

// Body returns the body, which may be binary.
func (m *Message) Body() string { return m.body }

// SetBody replaces the body, Content-Type and Content-Length.
func (m *Message) SetBody(contentType, body string) {
	m.body = body
	m.Del(HContentType, HContentLength)
	if contentType != "" {
		m.Add(HContentType, contentType)
	}
}

// Summary is a short label for a log or a ladder: "INVITE" or "180 Ringing".
func (m *Message) Summary() string {
	if m.IsRequest() {
		return string(m.Method)
	}
	return strconv.Itoa(int(m.Status)) + " " + m.Reason
}
