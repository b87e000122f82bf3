package radio

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

const (
	protocolTCP, protocolUDP  = 6, 17
	tcpHeader, udpHeader      = 20, 8
	flagSYN, flagRST, flagACK = 2, 4, 16
)

var be = binary.BigEndian

// withPorts returns a UDP or TCP header that has only its ports.
func withPorts(from, to netip.AddrPort, size int) []byte {
	header := make([]byte, size)
	be.PutUint16(header, from.Port())
	be.PutUint16(header[2:], to.Port())
	return header
}

func datagram(from, to netip.AddrPort, data []byte) []byte {
	udp := append(withPorts(from, to, udpHeader), data...)
	be.PutUint16(udp[4:], uint16(len(udp)))
	be.PutUint16(udp[6:], checksum(from.Addr(), to.Addr(), protocolUDP, udp))
	return udp
}

func isSYN(tcp []byte) bool { return len(tcp) >= tcpHeader && tcp[13]&flagSYN != 0 }

// reset refuses a connection (RFC 9293 3.10.7.1).
func reset(from, to netip.AddrPort, syn []byte) []byte {
	tcp := withPorts(from, to, tcpHeader)
	be.PutUint32(tcp[8:], be.Uint32(syn[4:])+1)
	tcp[12], tcp[13] = tcpHeader/4<<4, flagRST|flagACK
	be.PutUint16(tcp[16:], checksum(from.Addr(), to.Addr(), protocolTCP, tcp))
	return tcp
}

// checksum is that of RFC 768. The pseudo-headers of IPv4 and IPv6 sum alike.
func checksum(from, to netip.Addr, protocol byte, segment []byte) uint16 {
	sum := uint32(protocol) + uint32(len(segment))
	for _, part := range [][]byte{from.AsSlice(), to.AsSlice(), segment} {
		for word := range slices.Chunk(part, 2) {
			if sum += uint32(word[0]) << 8; len(word) == 2 {
				sum += uint32(word[1])
			}
		}
	}
	return 0xffff - uint16(sum%0xffff) // never 0, which to UDP means none
}
