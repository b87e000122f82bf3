package transport

import (
	"bytes"
	"encoding/binary"
	"net/netip"
)

// The keep-alive of RFC 5626 8 needs one STUN exchange (RFC 5389).
const (
	stunHeaderLen      = 20
	stunBindingRequest = 0x0001
	stunBindingSuccess = 0x0101
	stunXORMapped      = 0x0020
)

var stunCookie = []byte{0x21, 0x12, 0xa4, 0x42}

func isBindingRequest(b []byte) bool {
	return len(b) >= stunHeaderLen && binary.BigEndian.Uint16(b) == stunBindingRequest &&
		int(binary.BigEndian.Uint16(b[2:])) == len(b)-stunHeaderLen && bytes.Equal(b[4:8], stunCookie)
}

// bindingResponse tells the peer the address that its request came from.
func bindingResponse(request []byte, from netip.AddrPort) []byte {
	mask := request[4:stunHeaderLen] // the cookie and the transaction ID
	addr, family := from.Addr().AsSlice(), uint16(1)
	if from.Addr().Is6() {
		family = 2
	}
	for i := range addr {
		addr[i] ^= mask[i]
	}
	be := binary.BigEndian
	b := be.AppendUint16(be.AppendUint16(nil, stunBindingSuccess), uint16(8+len(addr)))
	b = append(b, mask...)
	b = be.AppendUint16(be.AppendUint16(b, stunXORMapped), uint16(4+len(addr)))
	b = be.AppendUint16(be.AppendUint16(b, family), from.Port()^be.Uint16(mask))
	return append(b, addr...)
}
