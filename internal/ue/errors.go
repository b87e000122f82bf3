package ue

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

var (
	// ErrMAC means that the SIM did not accept the network.
	ErrMAC = errors.New("the network's challenge failed its MAC check: K or OPc differs")
	// ErrNoAnswer means that a request got no final response in time.
	ErrNoAnswer = errors.New("no answer")
	// ErrCancelled means that the caller gave up before the call was answered.
	ErrCancelled = errors.New("the call was cancelled")
	// ErrClosed means that the phone has been switched off.
	ErrClosed = errors.New("the phone is switched off")
)

// Refused is a final response other than 2xx.
type Refused struct {
	Step     string // such as "the protected REGISTER"
	Response *sip.Message
}

func (r *Refused) Error() string {
	text := fmt.Sprintf("%s was refused with %s", r.Step, r.Response.Summary())
	// A warning is a code, an agent and a quoted text (RFC 3261 20.43).
	if warning := strings.SplitN(r.Response.First(sip.HWarning), " ", 3); len(warning) == 3 {
		text += fmt.Sprintf(" (%s: %s)", warning[1], sip.Unquote(warning[2]))
	}
	return text
}

// StatusOf returns the status of the refusal behind err, or 0.
func StatusOf(err error) sip.Status {
	if refused, ok := errors.AsType[*Refused](err); ok {
		return refused.Response.Status
	}
	return 0
}

// verdict puts the end of a transaction into words. It is nil for a 2xx.
func verdict(step string, resp *sip.Message, err error) error {
	switch {
	case errors.Is(err, transaction.ErrTimeout), errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w to %s", ErrNoAnswer, step)
	case err != nil:
		return fmt.Errorf("%s failed: %w", step, err)
	case !resp.Status.Success():
		return &Refused{step, resp}
	}
	return nil
}
