package socket

import (
	"encoding/binary"
	"net/netip"
	"os"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The socket never blocks, so its system calls here are raw ones. An ordinary
// call wakes the runtime's monitor thread, which at a few thousand packets a
// second costs more than the packets do.

// prepareUDP asks for what a reader measures. A kernel that refuses only leaves
// the backlog unseen.
func prepareUDP(fd int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, udpBuffer) // needs CAP_NET_ADMIN
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
}

// reader is the state of a socket's one reader.
type reader struct {
	backlog Backlog
	drops   uint32

	header  unix.Msghdr
	data    unix.Iovec
	from    unix.RawSockaddrInet6 // has room for IPv4 too
	control [96]byte
	size    int
	errno   unix.Errno
	attempt func(fd uintptr) bool
}

func (c *udpConn) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	r := &c.reader
	if r.attempt == nil {
		r.attempt = r.receive
	}
	r.data.Base = unsafe.SliceData(b)
	r.data.SetLen(len(b))
	if err := c.raw.Read(r.attempt); err != nil {
		return 0, netip.AddrPort{}, err
	}
	if r.errno != 0 {
		return 0, netip.AddrPort{}, os.NewSyscallError("recvmsg", r.errno)
	}
	r.measure(r.control[:r.header.Controllen])
	return r.size, addrOf(&r.from), nil
}

func (r *reader) receive(fd uintptr) (done bool) {
	r.header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&r.from)), Namelen: unix.SizeofSockaddrInet6, Iov: &r.data, Iovlen: 1, Control: &r.control[0]}
	r.header.SetControllen(len(r.control))
	size, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&r.header)), unix.MSG_DONTWAIT)
	r.size, r.errno = int(size), errno
	return errno != unix.EAGAIN
}

// measure reads a datagram's time of arrival, and the socket's count of drops.
func (r *reader) measure(control []byte) {
	r.backlog = Backlog{}
	for len(control) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		switch native := binary.NativeEndian; {
		case err != nil:
			return
		case header.Type == unix.SO_TIMESTAMPNS_NEW && len(data) >= 16:
			r.backlog.Waited = time.Since(time.Unix(int64(native.Uint64(data)), int64(native.Uint64(data[8:]))))
		case header.Type == unix.SO_RXQ_OVFL && len(data) >= 4:
			r.backlog.Overflowed, r.drops = native.Uint32(data) != r.drops, native.Uint32(data)
		}
		control = rest
	}
}

// networkOrder converts a port to or from the kernel's form.
func networkOrder(port uint16) uint16 {
	var b [2]byte
	binary.BigEndian.PutUint16(b[:], port)
	return binary.NativeEndian.Uint16(b[:])
}

func addrOf(raw *unix.RawSockaddrInet6) netip.AddrPort {
	addr := netip.AddrFrom16(raw.Addr)
	if raw.Family == unix.AF_INET {
		addr = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr)
	} else if raw.Scope_id != 0 {
		addr = addr.WithZone(strconv.Itoa(int(raw.Scope_id)))
	}
	return netip.AddrPortFrom(addr, networkOrder(raw.Port))
}

func sendTo(fd uintptr, b []byte, to netip.AddrPort) error {
	peer, size := unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: networkOrder(to.Port())}, uintptr(unix.SizeofSockaddrInet6)
	if addr := to.Addr(); addr.Is4() {
		peer.Family, size = unix.AF_INET, unix.SizeofSockaddrInet4
		(*unix.RawSockaddrInet4)(unsafe.Pointer(&peer)).Addr = addr.As4()
	} else {
		peer.Addr = addr.As16()
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(&peer)), size)
	if errno != 0 {
		return errno
	}
	return nil
}
