//go:build !linux

package uml

import (
	"errors"
	"os/exec"
)

func run(*exec.Cmd, string) ([]byte, error) { return nil, errors.ErrUnsupported }
