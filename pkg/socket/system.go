package socket

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

// System is the operating system's network. The zero value is ready to use.
type System struct {
	// Enter, if set, runs f on a thread in the network namespace that the
	// sockets belong to.
	Enter func(f func() error) error
	// Configure, if set, is applied to each socket before it is bound. network
	// is "udp4", "tcp6" and so on.
	Configure func(network string, fd uintptr) error
}

// Do runs f in the system's network namespace.
func (s System) Do(f func() error) error {
	if s.Enter == nil {
		return f()
	}
	return s.Enter(f)
}

// ListenUDP implements [Network].
func (s System) ListenUDP(local netip.AddrPort) (PacketConn, error) {
	var conn net.PacketConn
	err := s.Do(func() (err error) {
		config := net.ListenConfig{Control: s.control(false)}
		conn, err = config.ListenPacket(context.Background(), "udp", local.String())
		return err
	})
	if err != nil {
		return nil, explain("UDP", local, err)
	}
	return newUDPConn(conn.(*net.UDPConn))
}

// ListenTCP implements [Network].
func (s System) ListenTCP(local netip.AddrPort) (listener net.Listener, err error) {
	err = s.Do(func() (err error) {
		config := net.ListenConfig{Control: s.control(false)}
		config.SetMultipathTCP(false) // its subflows would bypass an SA's ports
		listener, err = config.Listen(context.Background(), "tcp", local.String())
		return err
	})
	if err != nil {
		return nil, explain("TCP", local, err)
	}
	return listener, nil
}

// DialTCP implements [Network].
func (s System) DialTCP(ctx context.Context, local, remote netip.AddrPort) (conn net.Conn, err error) {
	dialer := net.Dialer{Control: s.control(local.Port() != 0)}
	if local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(local)
	}
	err = s.Do(func() (err error) {
		conn, err = dialer.DialContext(ctx, "tcp", remote.String())
		return err
	})
	return conn, err
}

func (s System) control(sharePort bool) func(network, address string, raw syscall.RawConn) error {
	return func(network, _ string, raw syscall.RawConn) error {
		var failed error
		err := raw.Control(func(fd uintptr) {
			if sharePort {
				failed = errors.Join(
					syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1),
					// A reset leaves no TIME_WAIT to block the next dial of this pair of ports.
					syscall.SetsockoptLinger(int(fd), syscall.SOL_SOCKET, syscall.SO_LINGER, &syscall.Linger{Onoff: 1}))
			}
			if failed == nil && s.Configure != nil {
				failed = s.Configure(network, fd)
			}
		})
		return errors.Join(err, failed)
	}
}

// explain adds the remedy to the errors that people meet at start-up.
func explain(protocol string, local netip.AddrPort, err error) error {
	var errno syscall.Errno
	errors.As(err, &errno)
	var remedy string
	switch errno {
	case syscall.EADDRINUSE:
		remedy = fmt.Sprintf("stop the program that holds it (`ss -tulpn 'sport = :%d'` names it) or choose another address or port", local.Port())
	case syscall.EADDRNOTAVAIL:
		remedy = "choose an address that this host has (`ip address` lists them)"
	case syscall.EACCES:
		remedy = "choose a port above 1023 or grant CAP_NET_BIND_SERVICE"
	default:
		return fmt.Errorf("cannot listen on %s %s: %w", protocol, local, err)
	}
	return fmt.Errorf("cannot listen on %s %s: %w; %s", protocol, local, errno, remedy)
}
