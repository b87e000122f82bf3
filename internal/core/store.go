package core

import (
	"context"
	"time"

	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/internal/store"
)

// commandWait is how long an HSS waits for a subscriber command to finish with the store.
const commandWait = 15 * time.Second

// openStore claims the data directory for the roles of this process, and opens the store that they share.
func (c *Core) openStore() (err error) {
	if c.config.Data == "" {
		return nil
	}
	for _, role := range []control.Role{control.PCSCF, control.ICSCF, control.SCSCF, control.HSS} {
		if err := c.claim(role); err != nil {
			return err
		}
	}
	if c.store, err = store.Open(context.Background(), store.Options{Dir: c.config.Data, Log: c.options.Log}); err != nil {
		return err
	}
	c.closers = append(c.closers, c.store.Close)
	return nil
}

func (c *Core) claim(role control.Role) error {
	if !c.runs(role) {
		return nil
	}
	var wait time.Duration
	if role == control.HSS {
		wait = commandWait
	}
	claim, err := store.Claim(c.config.Data, string(role), wait)
	if err == nil {
		c.closers = append(c.closers, claim.Close)
	}
	return err
}
