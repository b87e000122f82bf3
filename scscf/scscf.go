// Package scscf is the Serving CSCF (TS 24.229 5.4): it authenticates and
// registers users, reports their state, and routes their sessions.
package scscf

import (
	"fmt"

	"github.com/imscore/imscore/pkg/sip/proxy"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/scscf/internal/location"
)

// SCSCF is one S-CSCF. Its methods are safe for concurrent use.
type SCSCF struct {
	config   Config
	node     *transaction.Node
	engine   *proxy.Proxy
	users    *location.Store
	sessions *sessions
}

// New returns an S-CSCF that is not yet listening.
func New(config Config) (*SCSCF, error) {
	config.setDefaults()
	if err := config.check(); err != nil {
		return nil, fmt.Errorf("S-CSCF: %w", err)
	}
	s := &SCSCF{config: config}
	s.node = config.Stack.NewNode(transaction.NodeConfig{Name: "S-CSCF", Handle: s.handle})
	s.engine = s.config.Engine(s.node)
	s.users = location.New(config.Domain, config.URI(), config.GRUUSecret)
	var err error
	if s.sessions, err = newSessions(s); err != nil {
		return nil, fmt.Errorf("S-CSCF: %w", err)
	}
	return s, nil
}

// Start opens the S-CSCF's port.
func (s *SCSCF) Start() error {
	if err := s.config.Listen(s.node); err != nil {
		return fmt.Errorf("S-CSCF: %w", err)
	}
	return nil
}

// Close closes the port and stops the timers. It de-registers nobody.
func (s *SCSCF) Close() {
	s.node.Close()
	s.sessions.close()
	s.users.Close()
}

func (s *SCSCF) handle(tx *transaction.Server) {
	if s.config.Admit(tx) {
		s.sessions.handle(tx)
	}
}
