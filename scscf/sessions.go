package scscf

import (
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const causeNotImplemented sip.Cause = "not-implemented"

// SessionConfig is the policy for sessions and standalone transactions.
type SessionConfig struct{}

// sessions takes every request that is not for the registrar or the reg event.
type sessions struct{}

func newSessions(*SCSCF) (*sessions, error) { return &sessions{}, nil }

func (*sessions) handle(tx *transaction.Server) {
	tx.Refuse(sip.Refuse(sip.StatusNotImplemented, causeNotImplemented, "this S-CSCF routes no sessions"))
}

func (*sessions) close() {}
