package esp

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	ipv4Header = 20
	ipv6Header = 40
	maxPacket  = 65535
	hopLimit   = 64
)

// datagram is an IP packet.
type datagram struct {
	from, to netip.Addr
	protocol uint8
	payload  []byte
}

// parseIP refuses IPv4 fragments. An IPv6 fragment has a protocol that no SA carries.
func parseIP(b []byte) (datagram, bool) {
	switch {
	case len(b) >= ipv4Header && b[0]>>4 == 4:
		size, fragment := int(b[0]&0xf)*4, binary.BigEndian.Uint16(b[6:])&0x3fff != 0
		if size > len(b) || fragment {
			return datagram{}, false
		}
		return datagram{netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:])), b[9], b[size:]}, true
	case len(b) >= ipv6Header && b[0]>>4 == 6:
		return datagram{netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:])), b[6], b[ipv6Header:]}, true
	}
	return datagram{}, false
}

// ports reports false unless the datagram is UDP or TCP.
func (d datagram) ports() (from, to netip.AddrPort, ok bool) {
	if d.protocol != unix.IPPROTO_UDP && d.protocol != unix.IPPROTO_TCP || len(d.payload) < 4 {
		return from, to, false
	}
	return netip.AddrPortFrom(d.from, binary.BigEndian.Uint16(d.payload)),
		netip.AddrPortFrom(d.to, binary.BigEndian.Uint16(d.payload[2:])), true
}

// encode builds the packet in buf.
func (d datagram) encode(buf []byte) []byte {
	if d.from.Is6() {
		b := binary.BigEndian.AppendUint16(append(buf[:0], 0x60, 0, 0, 0), uint16(len(d.payload)))
		from, to := d.from.As16(), d.to.As16()
		return append(append(append(append(b, d.protocol, hopLimit), from[:]...), to[:]...), d.payload...)
	}
	b := binary.BigEndian.AppendUint16(append(buf[:0], 0x45, 0), uint16(ipv4Header+len(d.payload)))
	from, to := d.from.As4(), d.to.As4()
	b = append(append(append(b, 0, 0, 0, 0, hopLimit, d.protocol, 0, 0), from[:]...), to[:]...)
	binary.BigEndian.PutUint16(b[10:], checksum(b))
	return append(b, d.payload...)
}

// checksum is that of RFC 1071, over an even number of bytes.
func checksum(b []byte) uint16 {
	var sum uint32
	for ; len(b) > 0; b = b[2:] {
		sum += uint32(binary.BigEndian.Uint16(b))
	}
	sum = sum>>16 + sum&0xffff
	return ^uint16(sum + sum>>16)
}
