package socket

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"
)

// prepareUDP asks for what a meter reads. A kernel that refuses only leaves
// the backlog unseen.
func prepareUDP(fd int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, udpBuffer) // needs CAP_NET_ADMIN
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
}

// meter reads a datagram's time of arrival, and the socket's count of drops.
type meter struct {
	Backlog
	drops uint32
}

func (m *meter) read(control []byte) {
	m.Backlog = Backlog{}
	for len(control) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		switch native := binary.NativeEndian; {
		case err != nil:
			return
		case header.Type == unix.SO_TIMESTAMPNS_NEW && len(data) >= 16:
			m.Waited = time.Since(time.Unix(int64(native.Uint64(data)), int64(native.Uint64(data[8:]))))
		case header.Type == unix.SO_RXQ_OVFL && len(data) >= 4:
			m.Overflowed, m.drops = native.Uint32(data) != m.drops, native.Uint32(data)
		}
		control = rest
	}
}
