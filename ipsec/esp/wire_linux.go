package esp

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

const wireBuffer = 8 << 20

var errTruncated = errors.New("the packet came without its addresses")

// wire is the raw ESP socket of one address family. The kernel fragments what
// it sends and reassembles what it receives.
type wire struct {
	conn    *net.IPConn
	raw     syscall.RawConn
	ipv6    bool
	control [64]byte // of the packet being received
}

func openWire(ipv6 bool) (*wire, error) {
	network := "ip4:50"
	// Without the DF bit a router may fragment further, as in front of a GTP tunnel.
	level, option, value := unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT
	if ipv6 {
		network = "ip6:50"
		level, option, value = unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1
	}
	conn, err := net.ListenIP(network, nil)
	if err != nil {
		return nil, err
	}
	w := &wire{conn: conn, ipv6: ipv6}
	var failed error
	if w.raw, err = conn.SyscallConn(); err == nil {
		// Smaller buffers only lose more in a burst. A user namespace may not force them.
		_, _ = conn.SetReadBuffer(wireBuffer), conn.SetWriteBuffer(wireBuffer)
		err = w.raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, wireBuffer)
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, wireBuffer)
			failed = unix.SetsockoptInt(int(fd), level, option, value)
		})
	}
	if err := errors.Join(err, failed); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return w, nil
}

// send never waits, and loses what it cannot send.
func (w *wire) send(from, to netip.Addr, esp []byte) {
	var peer unix.Sockaddr
	var source []byte
	if w.ipv6 {
		peer, source = &unix.SockaddrInet6{Addr: to.As16()}, unix.PktInfo6(&unix.Inet6Pktinfo{Addr: from.As16()})
	} else {
		peer, source = &unix.SockaddrInet4{Addr: to.As4()}, unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: from.As4()})
	}
	_ = w.raw.Control(func(fd uintptr) { _ = unix.Sendmsg(int(fd), esp, source, peer, 0) })
}

func (w *wire) receive(buf []byte) (datagram, error) {
	n, controlSize, _, peer, err := w.conn.ReadMsgIP(buf, w.control[:])
	if err != nil {
		return datagram{}, err
	}
	if !w.ipv6 { // only IPv4 comes with its header
		if d, ok := parseIP(buf[:n]); ok {
			return d, nil
		}
		return datagram{}, errTruncated
	}
	if controlSize < unix.CmsgLen(unix.SizeofInet6Pktinfo) {
		return datagram{}, errTruncated
	}
	from, _ := netip.AddrFromSlice(peer.IP)
	to := netip.AddrFrom16([16]byte(w.control[unix.CmsgLen(0):]))
	return datagram{from, to, unix.IPPROTO_ESP, buf[:n]}, nil
}
