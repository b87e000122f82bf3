package esp

import (
	"context"
	"net"
	"net/netip"

	"github.com/imscore/imscore/pkg/socket"
)

// The kernel drops ::1 on any device but loopback, so between the sockets and
// the device two link-local addresses stand in for it. The words of each sum to
// 1, as those of ::1 do, which leaves the UDP and TCP checksums right.
var (
	localAlias  = netip.MustParseAddr("fe80::180")
	remoteAlias = netip.MustParseAddr("fe80::1:17f")
)

func alias(addr, standIn netip.Addr) netip.Addr {
	if addr == netip.IPv6Loopback() {
		return standIn
	}
	return addr
}

func unalias(addr netip.Addr) netip.Addr {
	if plain := addr.WithZone(""); plain == localAlias || plain == remoteAlias {
		return netip.IPv6Loopback()
	}
	return addr
}

func aliasPort(a netip.AddrPort, standIn netip.Addr) netip.AddrPort {
	return netip.AddrPortFrom(alias(a.Addr(), standIn), a.Port())
}

func unaliasPort(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(unalias(a.Addr()), a.Port())
}

func unaliasTCP(a net.Addr) net.Addr { return net.TCPAddrFromAddrPort(unaliasPort(socket.AddrPort(a))) }

// aliased is a network whose sockets on ::1 use the aliases and hide them.
type aliased struct{ network socket.Network }

func (n aliased) ListenUDP(local netip.AddrPort) (socket.PacketConn, error) {
	conn, err := n.network.ListenUDP(aliasPort(local, localAlias))
	if err != nil || local.Addr() != netip.IPv6Loopback() {
		return conn, err
	}
	return aliasedUDP{conn}, nil
}

func (n aliased) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	listener, err := n.network.ListenTCP(aliasPort(local, localAlias))
	if err != nil || local.Addr() != netip.IPv6Loopback() {
		return listener, err
	}
	return aliasedListener{listener}, nil
}

func (n aliased) DialTCP(ctx context.Context, local, remote netip.AddrPort) (net.Conn, error) {
	conn, err := n.network.DialTCP(ctx, aliasPort(local, localAlias), aliasPort(remote, remoteAlias))
	if err != nil || local.Addr() != netip.IPv6Loopback() {
		return conn, err
	}
	return aliasedTCP{conn.(*net.TCPConn)}, nil
}

type aliasedUDP struct{ socket.PacketConn }

func (c aliasedUDP) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	n, from, err := c.PacketConn.ReadFromUDPAddrPort(b)
	return n, unaliasPort(from), err
}

func (c aliasedUDP) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	return c.PacketConn.WriteToUDPAddrPort(b, aliasPort(to, remoteAlias))
}

func (c aliasedUDP) LocalAddr() net.Addr {
	return net.UDPAddrFromAddrPort(unaliasPort(socket.AddrPort(c.PacketConn.LocalAddr())))
}

type aliasedListener struct{ net.Listener }

func (l aliasedListener) Addr() net.Addr { return unaliasTCP(l.Listener.Addr()) }

func (l aliasedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return aliasedTCP{conn.(*net.TCPConn)}, nil
}

type aliasedTCP struct{ *net.TCPConn }

func (c aliasedTCP) LocalAddr() net.Addr  { return unaliasTCP(c.TCPConn.LocalAddr()) }
func (c aliasedTCP) RemoteAddr() net.Addr { return unaliasTCP(c.TCPConn.RemoteAddr()) }
