//go:build !linux

package xfrm

import (
	"errors"

	"github.com/imscore/imscore/pkg/socket"
)

func open(socket.System) (backend, error) { return nil, errors.New("it works only on Linux") }

func removeOrphans(socket.System) error { return nil }
