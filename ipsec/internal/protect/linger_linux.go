package protect

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// lingerTime is how long a closed connection may go on delivering what was written to it.
const lingerTime = 8 * time.Second

// linger closes a connection but keeps a descriptor of it. Left to itself the
// kernel would retransmit for minutes, and in clear once the port is no longer
// protected.
func (b *Backend) linger(p *port, tcp tcpConn) error {
	fd, err := duplicate(tcp)
	if err != nil {
		return errors.Join(tcp.SetLinger(0), tcp.Close())
	}
	_ = tcp.CloseWrite() // the peer may have reset it
	err = tcp.Close()

	b.mu.Lock()
	defer b.mu.Unlock()
	var timer *time.Timer
	timer = time.AfterFunc(lingerTime, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if p.lingering[fd] == timer {
			p.abort(fd)
		}
	})
	p.lingering[fd] = timer
	return err
}

var errResets = errors.New("the connection is set to close with a reset")

func duplicate(tcp tcpConn) (dup int, err error) {
	raw, err := tcp.SyscallConn()
	if err != nil {
		return 0, err
	}
	var failed error
	err = raw.Control(func(fd uintptr) {
		if l, err := unix.GetsockoptLinger(int(fd), unix.SOL_SOCKET, unix.SO_LINGER); err == nil && l.Onoff != 0 {
			failed = errResets
			return
		}
		dup, failed = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
	})
	return dup, errors.Join(err, failed)
}

// abort ends a lingering connection, with a reset if it has not ended by itself.
func (p *port) abort(fd int) {
	p.lingering[fd].Stop()
	delete(p.lingering, fd)
	// Neither call fails on an open socket.
	_ = unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	_ = unix.Close(fd)
}
