// Package socket is the seam between the protocols and the operating system.
// An IPsec back end, a network namespace or an in-memory network stands behind
// the same three calls.
package socket

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// Network opens sockets.
type Network interface {
	ListenUDP(local netip.AddrPort) (PacketConn, error)
	ListenTCP(local netip.AddrPort) (net.Listener, error)
	// DialTCP connects from local. Port 0 lets the system choose, and a zero
	// AddrPort lets it choose the address too. Connections to different peers
	// may share a local port.
	DialTCP(ctx context.Context, local, remote netip.AddrPort) (net.Conn, error)
}

// PacketConn is a UDP socket. A write never waits: with a full buffer it fails.
type PacketConn interface {
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	// Backlog describes the queue that the datagram last read stood in. Only the
	// reader may call it.
	Backlog() Backlog
	LocalAddr() net.Addr
	Close() error
}

// Feeder is a [PacketConn] that shares one reader with many others, so that it
// costs no goroutine and no buffer. It is not read, and its port has no TCP.
type Feeder interface {
	// Feed has each datagram passed to receive, which must not block or keep data.
	Feed(receive func(data []byte, from netip.AddrPort))
}

// Backlog is how far a reader is behind.
type Backlog struct {
	Waited     time.Duration
	Overflowed bool // datagrams just before this one were lost for lack of room
}

// AddrPort converts a UDP or TCP address, with IPv4 in its plain form.
func AddrPort(addr net.Addr) netip.AddrPort {
	if a, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return Unmap(a.AddrPort())
	}
	return netip.AddrPort{}
}

// Unmap turns an IPv4-mapped IPv6 address into plain IPv4.
func Unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
