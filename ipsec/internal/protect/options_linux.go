package protect

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/pkg/socket"
)

// maxSegment keeps a TCP segment within 1,280 bytes, the MTU of every IPv6
// path, with the headers of IPv6 and TCP and the most that ESP adds (AES-CBC:
// header 8, IV 16, padding and trailer 17, ICV 12).
const maxSegment = 1280 - 40 - 20 - (8 + 16 + 17 + 12)

// Sockets returns a system whose sockets have the options that every protected
// socket needs, and those that the driver sets.
func Sockets(system socket.System, driver func(fd int) error) socket.System {
	return socket.System{Enter: system.Enter, Configure: func(network string, fd uintptr) (err error) {
		if system.Configure != nil {
			err = system.Configure(network, fd)
		}
		if strings.HasPrefix(network, "tcp") {
			err = errors.Join(err, unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_MAXSEG, maxSegment))
		}
		return errors.Join(err, refuseLoopback(int(fd)), driver(int(fd)))
	}}
}

// refuseLoopback drops what this host sends to the socket directly, which no
// XFRM policy would see.
func refuseLoopback(fd int) error {
	const deviceType = 0xfffff000 + 28 // SKF_AD_OFF + SKF_AD_HATYPE
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: deviceType},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.ARPHRD_LOOPBACK, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: ^uint32(0)},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}
