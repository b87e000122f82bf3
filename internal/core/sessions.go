package core

import "github.com/imscore/imscore/scscf"

func (c *Core) sessionConfig() (scscf.SessionConfig, error) { return scscf.SessionConfig{}, nil }

func (c *Core) makeLocator() error { return nil }
