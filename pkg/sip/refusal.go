package sip

import "fmt"

// Cause is the stable name of a reason to turn a request down, such as
// "security-verify-mismatch". Each package declares the causes that it decides.
type Cause string

// The causes that the parser decides.
const (
	CauseMalformed Cause = "malformed-message"
	CauseTooLarge  Cause = "message-too-large"
)

// Refusal says why a request is turned down. The one value makes the response,
// its Warning header and the log line, so Detail must hold no secret.
type Refusal struct {
	Status Status
	Cause  Cause
	Detail string // plain words for whoever is debugging the sender
}

// Refuse builds a Refusal whose detail is formatted as by fmt.Sprintf.
func Refuse(status Status, cause Cause, format string, args ...any) *Refusal {
	return &Refusal{Status: status, Cause: cause, Detail: fmt.Sprintf(format, args...)}
}

// Malformed builds the Refusal of a request with a header that cannot be read.
func Malformed(h Header, err error) *Refusal {
	return Refuse(StatusBadRequest, CauseMalformed, "Bad %s: %v", h, err)
}

func (r *Refusal) Error() string { return r.Detail }

// Answer builds the response to req. agent names this element in Warning.
func (r *Refusal) Answer(req *Message, agent string) *Message {
	resp := NewResponse(req, r.Status)
	if r.Status == StatusBadRequest {
		resp.Reason = reasonPhrase(r.Detail) // RFC 3261 21.4.1
	}
	resp.Add(HWarning, "399 "+agent+" "+Quote(r.Detail))
	resp.Refusal = r
	return resp
}

// reasonPhrase keeps what the grammar allows in a status line.
func reasonPhrase(text string) string {
	b := []byte(text[:min(len(text), 120)])
	for i, c := range b {
		if c == '"' {
			b[i] = '\''
		} else if !uriChars[c] || c == '%' || c == '#' || c == '[' || c == ']' {
			b[i] = ' '
		}
	}
	return string(b)
}
