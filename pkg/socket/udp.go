package socket

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
)

// udpBuffer holds a fraction of a second of traffic at full rate.
const udpBuffer = 8 << 20

type udpConn struct {
	*net.UDPConn
	raw syscall.RawConn

	// Owned by the reader.
	control [96]byte
	meter   meter
}

func newUDPConn(udp *net.UDPConn) (PacketConn, error) {
	// Smaller buffers only lose more in a burst.
	_ = udp.SetReadBuffer(udpBuffer)
	_ = udp.SetWriteBuffer(udpBuffer)
	raw, err := udp.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { prepareUDP(int(fd)) })
	}
	if err != nil {
		return nil, errors.Join(err, udp.Close())
	}
	return &udpConn{UDPConn: udp, raw: raw}, nil
}

func (c *udpConn) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	n, controlLen, _, from, err := c.ReadMsgUDPAddrPort(b, c.control[:])
	if err == nil {
		c.meter.read(c.control[:controlLen])
	}
	return n, from, err
}

func (c *udpConn) Backlog() Backlog { return c.meter.Backlog }

// WriteToUDPAddrPort bypasses the poller, which would park the caller while
// the buffer is full of packets for a neighbour that does not answer.
func (c *udpConn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	var peer syscall.Sockaddr
	switch addr := to.Addr(); {
	case addr.Is4():
		peer = &syscall.SockaddrInet4{Port: int(to.Port()), Addr: addr.As4()}
	case addr.Zone() == "":
		peer = &syscall.SockaddrInet6{Port: int(to.Port()), Addr: addr.As16()}
	default:
		return c.UDPConn.WriteToUDPAddrPort(b, to) // net resolves the zone
	}
	var failed error
	if err := c.raw.Control(func(fd uintptr) { failed = syscall.Sendto(int(fd), b, 0, peer) }); err != nil {
		return 0, err
	}
	if failed != nil {
		return 0, failed
	}
	return len(b), nil
}
