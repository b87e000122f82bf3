package radio

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/imscore/imscore/pkg/socket"
)

const (
	wireBuffer = 8 << 20
	maxPacket  = 1 << 16
)

// wire is a real socket that receives for, and sends from, any local address.
type wire struct {
	conn net.PacketConn
	port uint16 // 0 for ESP
	v4   *ipv4.PacketConn
	v6   *ipv6.PacketConn // one of the two is set
}

func openUDP(bind netip.Addr) (*wire, error) {
	conn, err := net.ListenUDP("udp"+version(bind), &net.UDPAddr{IP: bind.AsSlice()})
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(wireBuffer) // a smaller one only loses more in a burst
	return newWire(conn, bind)
}

func openESP(bind netip.Addr) (*wire, error) {
	conn, err := net.ListenIP("ip"+version(bind)+":50", &net.IPAddr{IP: bind.AsSlice()})
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(wireBuffer)
	return newWire(conn, bind)
}

func version(addr netip.Addr) string {
	if addr.Is4() {
		return "4"
	}
	return "6"
}

func newWire(conn net.PacketConn, bind netip.Addr) (w *wire, err error) {
	w = &wire{conn: conn, port: socket.AddrPort(conn.LocalAddr()).Port()}
	if bind.Is4() {
		w.v4 = ipv4.NewPacketConn(conn)
		err = w.v4.SetControlMessage(ipv4.FlagDst, true)
	} else {
		w.v6 = ipv6.NewPacketConn(conn)
		err = w.v6.SetControlMessage(ipv6.FlagDst, true)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return w, nil
}

func (w *wire) send(from, to netip.AddrPort, data []byte) (err error) {
	var peer net.Addr = net.UDPAddrFromAddrPort(to)
	if w.port == 0 {
		peer = &net.IPAddr{IP: to.Addr().AsSlice()}
	}
	if w.v4 != nil {
		_, err = w.v4.WriteTo(data, &ipv4.ControlMessage{Src: from.Addr().AsSlice()}, peer)
	} else {
		_, err = w.v6.WriteTo(data, &ipv6.ControlMessage{Src: from.Addr().AsSlice()}, peer)
	}
	return err
}

// run passes on each packet until the wire is closed.
func (w *wire) run(receive func(from, to netip.AddrPort, data []byte)) {
	buf := make([]byte, maxPacket)
	for {
		n, peer, local, err := w.read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if to, ok := netip.AddrFromSlice(local); ok && err == nil {
			receive(socket.AddrPort(peer), netip.AddrPortFrom(to.Unmap(), w.port), buf[:n])
		}
	}
}

func (w *wire) read(buf []byte) (n int, peer net.Addr, local net.IP, err error) {
	if w.v4 != nil {
		n, control, peer, err := w.v4.ReadFrom(buf)
		if control != nil {
			local = control.Dst
		}
		return n, peer, local, err
	}
	n, control, peer, err := w.v6.ReadFrom(buf)
	if control != nil {
		local = control.Dst
	}
	return n, peer, local, err
}
