package netlabtest

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/imscore/imscore/internal/netlab"
)

// Packet is a captured IP packet. [netlab.Link.Inject] on the sender's link
// replays its Frame.
type Packet struct {
	Frame    netlab.Frame
	From, To netip.AddrPort // the ports are 0 unless it is clear text
	Fragment bool
	ESP      []byte // from the SPI on, if it is a whole ESP packet; part of Frame
}

// Tap captures on a link until the function that it returns is called, which
// gives the IP packets that have passed.
func Tap(t testing.TB, link netlab.Link) func() []Packet {
	t.Helper()
	var packets []Packet
	stop, err := link.Capture(func(f netlab.Frame) {
		if p, ok := decode(f); ok {
			packets = append(packets, p)
		}
	})
	check(t, err)
	t.Cleanup(func() { check(t, stop()) })
	return func() []Packet {
		t.Helper()
		check(t, stop())
		return packets
	}
}

// LastESP returns the last whole ESP packet that the address sent.
func LastESP(t testing.TB, packets []Packet, from netip.Addr) (last Packet) {
	t.Helper()
	for _, p := range packets {
		if p.ESP != nil && p.From.Addr() == from {
			last = p
		}
	}
	if last.ESP == nil {
		t.Fatalf("none of %d packets is ESP from %s", len(packets), from)
	}
	return last
}

// Altered returns the frame of an ESP packet with one bit of its payload
// flipped. Its sequence number is advanced too, so that the receiver gets past
// the replay check and has to find the fault by the integrity check.
func (p Packet) Altered() netlab.Frame {
	frame := bytes.Clone(p.Frame)
	esp := frame[len(frame)-len(p.ESP):]
	binary.BigEndian.PutUint32(esp[4:], binary.BigEndian.Uint32(esp[4:])+1000)
	esp[len(esp)/2] ^= 1
	return frame
}

func decode(f netlab.Frame) (Packet, bool) {
	decoded := gopacket.NewPacket(f, layers.LayerTypeEthernet, gopacket.NoCopy)
	ip := decoded.NetworkLayer()
	if ip == nil {
		return Packet{}, false
	}
	var fromPort, toPort uint16
	if transport := decoded.TransportLayer(); transport != nil {
		header := transport.LayerContents()
		if len(header) >= 4 {
			fromPort, toPort = binary.BigEndian.Uint16(header), binary.BigEndian.Uint16(header[2:])
		}
	}
	from, _ := netip.AddrFromSlice(ip.NetworkFlow().Src().Raw())
	to, _ := netip.AddrFromSlice(ip.NetworkFlow().Dst().Raw())
	p := Packet{Frame: f, From: netip.AddrPortFrom(from, fromPort), To: netip.AddrPortFrom(to, toPort)}
	p.Fragment = decoded.Layer(gopacket.LayerTypeFragment) != nil
	if decoded.Layer(layers.LayerTypeIPSecESP) != nil {
		p.ESP = ip.LayerPayload()
	}
	return p, true
}
