// Package packet is the format of an ESP packet (RFC 4303) and its anti-replay window.
package packet

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/imscore/imscore/ipsec"
)

const (
	headerSize  = 8
	trailerSize = 2
	// MaxOverhead is the most that Seal adds to a payload, with room for a whole hash.
	MaxOverhead = 64
)

// The reasons why a packet does not open.
var (
	ErrMalformed = errors.New("malformed ESP packet")
	ErrIntegrity = errors.New("the ESP packet fails its integrity check")
)

// Header is the part of a packet that is read before any key is known.
type Header struct {
	SPI      ipsec.SPI
	Sequence uint32
}

// ParseHeader reports false if the packet is too short.
func ParseHeader(packet []byte) (Header, bool) {
	if len(packet) < headerSize {
		return Header{}, false
	}
	return Header{ipsec.SPI(binary.BigEndian.Uint32(packet)), binary.BigEndian.Uint32(packet[4:])}, true
}

// Codec seals and opens the packets of one set. It is not safe for concurrent use.
type Codec struct {
	layout
	transform transform
}

// NewCodec takes one of [ipsec.Suites].
func NewCodec(suite ipsec.Suite, keys ipsec.Keys) *Codec {
	t, l := newTransform(suite, keys)
	return &Codec{l, t}
}

// Seal builds a packet in buf, which must not overlap payload. With GCM and
// GMAC the IV is sender and the sequence number, so each SA that uses the keys
// must have a sender of its own (RFC 4106 3.1).
func (c *Codec) Seal(buf []byte, h Header, sender uint32, protocol uint8, payload []byte) []byte {
	p := slices.Grow(buf[:0], len(payload)+MaxOverhead)[:headerSize+c.iv]
	binary.BigEndian.PutUint32(p, uint32(h.SPI))
	binary.BigEndian.PutUint32(p[4:], h.Sequence)
	p = append(p, payload...)
	padding := -(len(payload) + trailerSize) & (c.block - 1)
	for i := range padding {
		p = append(p, byte(i+1))
	}
	p = append(p, byte(padding), protocol)
	return c.transform.seal(p, uint64(sender)<<32|uint64(h.Sequence))
}

// Open verifies a packet and decrypts it in place.
func (c *Codec) Open(packet []byte) (protocol uint8, payload []byte, err error) {
	size := len(packet) - headerSize - c.iv - c.icv
	if size < trailerSize || size%c.block != 0 {
		return 0, nil, ErrMalformed
	}
	if !c.transform.open(packet) {
		return 0, nil, ErrIntegrity
	}
	body := packet[headerSize+c.iv:][:size]
	// The content of the padding is not checked: the ICV covers it.
	end := size - trailerSize - int(body[size-2])
	if end < 0 {
		return 0, nil, ErrMalformed
	}
	return body[size-1], body[:end], nil
}
