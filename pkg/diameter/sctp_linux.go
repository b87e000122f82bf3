package diameter

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/pkg/socket"
)

// A one-to-one SCTP socket (RFC 6458 4) takes the same calls as a TCP socket.
// Once set up it goes to package net, and so gets the poller and deadlines.

// From linux/sctp.h.
const (
	sctpNoDelay          = 3
	sctpDefaultSendParam = 10
	sndRcvInfoSize       = 32
	sndRcvInfoPPID       = 8 // the offset of sinfo_ppid
)

const diameterPPID = 46 // RFC 6733 2.1.1

// checkSCTP finds out whether SCTP can be had at all.
func checkSCTP(network socket.Network) error {
	file, err := openSCTP(network, netip.IPv4Unspecified(), func(int) error { return nil })
	if err != nil {
		return err
	}
	return file.Close()
}

func listenSCTP(network socket.Network, local netip.AddrPort) (net.Listener, error) {
	file, err := openSCTP(network, local.Addr(), func(fd int) error {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
			return err
		}
		if err := unix.Bind(fd, sockaddr(local)); err != nil {
			return err
		}
		return unix.Listen(fd, unix.SOMAXCONN)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot listen on SCTP %s: %w", local, err)
	}
	defer func() { _ = file.Close() }()
	return net.FileListener(file)
}

func dialSCTP(ctx context.Context, network socket.Network, local, remote netip.AddrPort) (net.Conn, error) {
	file, err := openSCTP(network, remote.Addr(), func(fd int) error {
		if local.IsValid() {
			if err := unix.Bind(fd, sockaddr(local)); err != nil {
				return err
			}
		}
		if err := unix.Connect(fd, sockaddr(remote)); !errors.Is(err, unix.EINPROGRESS) {
			return err
		}
		return nil
	})
	if err == nil {
		defer func() { _ = file.Close() }()
		err = awaitAssociation(ctx, file)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot connect to SCTP %s: %w", remote, err)
	}
	return net.FileConn(file)
}

// awaitAssociation waits until the socket has a peer or has failed.
func awaitAssociation(ctx context.Context, file *os.File) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = file.SetWriteDeadline(time.Now()) })()
	var failure error
	err = raw.Write(func(fd uintptr) bool {
		if errno, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_ERROR); errno != 0 {
			failure = unix.Errno(errno)
			return true
		}
		_, err := unix.Getpeername(int(fd))
		return err == nil
	})
	return errors.Join(err, failure)
}

// openSCTP makes a socket for addr's family, and prepares it inside the network's namespace.
func openSCTP(network socket.Network, addr netip.Addr, prepare func(fd int) error) (file *os.File, err error) {
	system, ok := network.(socket.System)
	if !ok {
		return nil, fmt.Errorf("%w: this network has no SCTP", errors.ErrUnsupported)
	}
	family := unix.AF_INET6
	if addr.Is4() {
		family = unix.AF_INET
	}
	err = system.Do(func() error {
		fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
		if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.ESOCKTNOSUPPORT) {
			return fmt.Errorf("%w: this kernel has no SCTP; load it with `modprobe sctp`, or use TCP", errors.ErrUnsupported)
		}
		if err != nil {
			return err
		}
		if err = configureSCTP(fd); err == nil {
			err = prepare(fd)
		}
		if err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		file = os.NewFile(uintptr(fd), "sctp")
		return nil
	})
	return file, err
}

func configureSCTP(fd int) error {
	var info [sndRcvInfoSize]byte
	binary.BigEndian.PutUint32(info[sndRcvInfoPPID:], diameterPPID)
	return errors.Join(
		unix.SetsockoptString(fd, unix.IPPROTO_SCTP, sctpDefaultSendParam, string(info[:])),
		unix.SetsockoptInt(fd, unix.IPPROTO_SCTP, sctpNoDelay, 1),
		// A message must fit the send buffer whole. The kernel may cap it.
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, maxMessage))
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Port: int(a.Port()), Addr: a.Addr().As4()}
	}
	sa := &unix.SockaddrInet6{Port: int(a.Port()), Addr: a.Addr().As16()}
	if zone := a.Addr().Zone(); zone != "" {
		if link, err := net.InterfaceByName(zone); err == nil {
			sa.ZoneId = uint32(link.Index)
		}
	}
	return sa
}
