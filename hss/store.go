package hss

import (
	"context"

	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/cx"
)

// Store keeps the data of one HSS across restarts. The HSS makes one call at a
// time, and neither side changes what it has passed to the other.
type Store interface {
	// LoadAll returns all that is stored.
	LoadAll(context.Context) (Records, error)
	// Commit applies all of a change or none of it. It returns once the change would
	// survive a power cut or, if it is to registrations alone, the death of the process.
	Commit(context.Context, Change) error
}

// Records is some or all of the content of a store.
type Records struct {
	Subscribers   []Subscriber
	Profiles      []Profile
	Registrations []Registration
	// SQNs holds for each SIM a bound on the sequence numbers issued to it. An
	// entry is never removed, and overrides [SIM.SQN].
	SQNs map[string]aka.SQN
}

// Change is one transaction. Its parts apply in the order of its fields.
type Change struct {
	// AdvanceSQNs is added to every stored SQN.
	AdvanceSQNs aka.SQN
	// Put adds or replaces records. A registration that is [NotRegistered] is deleted.
	Put Records
	// RemoveSubscribers lists private identities, whose registrations go with them.
	RemoveSubscribers []string
	RemoveProfiles    []string
}

// State is the registration state of an implicit registration set.
type State uint8

// The states of TS 29.228 3.1.
const (
	NotRegistered State = iota
	// Unregistered means that an S-CSCF holds the profile, but no phone is registered.
	Unregistered
	Registered
)

func (s State) String() string {
	switch s {
	case Registered:
		return "registered"
	case Unregistered:
		return "unregistered"
	}
	return "not registered"
}

// Registration says which S-CSCF serves one implicit registration set of one subscriber.
type Registration struct {
	IMPI       string
	Set        uint8
	State      State
	ServerName string
	Origin     cx.Origin
}
