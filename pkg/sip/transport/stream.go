package transport

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/imscore/imscore/pkg/sip"
)

const readSize = 2048

// The keep-alive of RFC 5626 3.5.1.
var (
	ping = []byte("\r\n\r\n")
	pong = []byte("\r\n")
)

// framer cuts a byte stream into messages and keep-alives.
type framer struct {
	buf      []byte
	need     int       // length of the message at the start of buf, once known
	caughtUp time.Time // when a read last left nothing waiting
	newlines int       // line ends seen since the last message or ping
}

// next returns the first complete message or ping, or nil if there is none.
func (f *framer) next() ([]byte, error) {
	for len(f.buf) > 0 && (f.buf[0] == '\r' || f.buf[0] == '\n') {
		if f.buf[0] == '\n' {
			f.newlines++
		}
		if f.buf = f.buf[1:]; f.newlines == 2 {
			f.newlines = 0
			return ping, nil
		}
	}
	if f.need == 0 {
		var err error
		if f.need, err = sip.FrameLen(f.buf); err != nil {
			return nil, err
		}
	}
	if f.need == 0 || len(f.buf) < f.need {
		return nil, nil
	}
	frame := f.buf[:f.need]
	f.buf, f.need, f.newlines = f.buf[f.need:], 0, 0
	return frame, nil
}

func (f *framer) fill(from net.Conn) error {
	f.buf = slices.Grow(f.buf, readSize)
	n, err := from.Read(f.buf[len(f.buf):cap(f.buf)])
	if f.buf = f.buf[:len(f.buf)+n]; len(f.buf) < cap(f.buf) || f.caughtUp.IsZero() {
		f.caughtUp = time.Now()
	}
	if n > 0 {
		return nil
	}
	return err
}

func (c *conn) readStream(stream net.Conn) error {
	c.ready(func(data []byte) error {
		_ = stream.SetWriteDeadline(time.Now().Add(transferTimeout)) // Write reports a closed connection
		_, err := stream.Write(data)
		return err
	})
	var f framer
	deadline := time.Now().Add(firstMessageTimeout)
	if !c.inbound {
		deadline = time.Now().Add(idleTimeout) // our transaction has a time-out of its own
	}
	for {
		frame, err := f.next()
		if refusal, ok := errors.AsType[*sip.Refusal](err); ok {
			m, _ := sip.Parse(f.buf)
			m.Flow = c.flow
			c.layer.receive(m, refusal)
			return refusal
		}
		switch {
		case bytes.Equal(frame, ping):
			err = c.enqueue(outgoing{data: pong})
		case frame != nil:
			deadline = time.Time{}
			c.deliver(frame, time.Since(f.caughtUp))
		default:
			if deadline.IsZero() && len(f.buf) > 0 {
				deadline = time.Now().Add(transferTimeout)
			}
			_ = stream.SetReadDeadline(deadline) // Read reports a closed connection
			err = f.fill(stream)
		}
		if err != nil {
			return err
		}
	}
}
