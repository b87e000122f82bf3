//go:build !linux

package socket

import (
	"net/netip"
	"syscall"
)

func prepareUDP(int) {}

// reader sees no backlog on this system.
type reader struct{ backlog Backlog }

func sendTo(fd uintptr, b []byte, to netip.AddrPort) error {
	if addr := to.Addr(); addr.Is4() {
		return syscall.Sendto(int(fd), b, 0, &syscall.SockaddrInet4{Port: int(to.Port()), Addr: addr.As4()})
	}
	return syscall.Sendto(int(fd), b, 0, &syscall.SockaddrInet6{Port: int(to.Port()), Addr: to.Addr().As16()})
}
