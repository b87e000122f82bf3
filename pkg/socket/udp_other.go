//go:build !linux

package socket

func prepareUDP(int) {}

// meter sees no backlog on this system.
type meter struct{ Backlog }

func (*meter) read([]byte) {}
