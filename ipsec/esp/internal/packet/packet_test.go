package packet

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/ipsec"
)

// sample is a sealed packet with what went into it.
type sample struct {
	suite           ipsec.Suite
	keys            ipsec.Keys
	header          Header
	protocol        uint8
	payload, packet []byte
}

func drawSample(t *rapid.T) sample {
	key := rapid.SliceOfN(rapid.Byte(), 16, 16)
	s := sample{
		suite:    rapid.SampledFrom(ipsec.Suites()).Draw(t, "suite"),
		keys:     ipsec.Keys{CK: [16]byte(key.Draw(t, "CK")), IK: [16]byte(key.Draw(t, "IK"))},
		header:   Header{ipsec.SPI(rapid.Uint32().Draw(t, "SPI")), rapid.Uint32().Draw(t, "sequence")},
		protocol: rapid.Byte().Draw(t, "protocol"),
		payload:  rapid.SliceOfN(rapid.Byte(), 0, 100).Draw(t, "payload"),
	}
	s.packet = NewCodec(s.suite, s.keys).Seal(nil, s.header, rapid.Uint32().Draw(t, "sender"), s.protocol, s.payload)
	return s
}

func TestSealedPacketOpens(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		s := drawSample(t)
		if header, ok := ParseHeader(s.packet); !ok || header != s.header {
			t.Fatalf("the header is %v", header)
		}
		if len(s.packet)%4 != 0 || len(s.packet) > len(s.payload)+MaxOverhead {
			t.Fatalf("%d bytes became %d", len(s.payload), len(s.packet))
		}
		if len(s.payload) >= 16 && bytes.Contains(s.packet[headerSize:], s.payload) == s.suite.Encrypts() {
			t.Fatalf("%s made %x of %x", s.suite, s.packet, s.payload)
		}
		protocol, payload, err := NewCodec(s.suite, s.keys).Open(s.packet)
		if err != nil || protocol != s.protocol || !bytes.Equal(payload, s.payload) {
			t.Fatalf("opened to %d, %x, %v", protocol, payload, err)
		}
	})
}

func TestAnyAlteredBitOrTruncationIsRejected(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		s := drawSample(t)
		codec := NewCodec(s.suite, s.keys)
		for bit := range 8 * len(s.packet) {
			altered := bytes.Clone(s.packet)
			altered[bit/8] ^= 1 << (bit % 8)
			if _, _, err := codec.Open(altered); !errors.Is(err, ErrIntegrity) {
				t.Fatalf("with bit %d flipped: %v", bit, err)
			}
		}
		for size := range len(s.packet) {
			if _, _, err := codec.Open(bytes.Clone(s.packet[:size])); err == nil {
				t.Fatalf("%d of %d bytes opened", size, len(s.packet))
			}
		}
	})
}

func TestWindowAgreesWithAFullRecord(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		var window Window
		var newest int64
		accepted := map[int64]bool{0: true} // 0 is never sent
		step := rapid.OneOf(rapid.Int64Range(-3, 3), rapid.Int64Range(-2*WindowSize, 2*WindowSize),
			rapid.SampledFrom([]int64{-WindowSize, 1 - WindowSize, WindowSize - 1, WindowSize, math.MaxInt32, -math.MaxUint32}))
		for range 200 {
			n := min(max(newest+step.Draw(t, "step"), 0), math.MaxUint32)
			want := !accepted[n] && n > newest-WindowSize
			if got := window.Fresh(uint32(n)); got != want {
				t.Fatalf("%d is fresh after %d: %v", n, newest, got)
			}
			if want && rapid.Bool().Draw(t, "genuine") {
				window.Accept(uint32(n))
				accepted[n], newest = true, max(newest, n)
			}
		}
	})
}

func TestSequenceNumbersKeepToTheirEpochAndNeverWrap(t *testing.T) {
	for epoch, want := range map[ipsec.Epoch][2]uint32{0: {1, 0xffffff}, 1: {0x1000001, 0x1ffffff}, 255: {0xff000001, math.MaxUint32}} {
		var c Counter
		if n, ok := c.Next(epoch); n != want[0] || !ok {
			t.Errorf("the first of epoch %d is %#x, %v", epoch, n, ok)
		}
		c = ipsec.EpochSize - 2
		if n, ok := c.Next(epoch); n != want[1] || !ok {
			t.Errorf("the last of epoch %d is %#x, %v", epoch, n, ok)
		}
		for range 2 {
			if n, ok := c.Next(epoch); ok {
				t.Errorf("after the last of epoch %d came %#x", epoch, n)
			}
		}
	}
}

func TestSealAndOpenDoNotAllocate(t *testing.T) {
	buf, payload := make([]byte, 2000), make([]byte, 1000)
	for _, suite := range ipsec.Suites() {
		codec := NewCodec(suite, ipsec.Keys{})
		allocations := testing.AllocsPerRun(20, func() {
			if _, _, err := codec.Open(codec.Seal(buf, Header{256, 1}, 0, 17, payload)); err != nil {
				t.Fatal(err)
			}
		})
		if allocations != 0 {
			t.Errorf("%s allocates %v times a packet", suite, allocations)
		}
	}
}

// FuzzOpen also gives each input a good ICV, as a subscriber could, to reach
// the code behind the integrity check.
func FuzzOpen(f *testing.F) {
	var codecs []*Codec
	for _, suite := range ipsec.Suites() {
		codec := NewCodec(suite, ipsec.Keys{})
		codecs = append(codecs, codec)
		f.Add(codec.Seal(nil, Header{256, 1}, 0, 17, []byte("REGISTER")))
	}
	f.Add(bytes.Repeat([]byte{0xff}, 16))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, ok := ParseHeader(data); ok != (len(data) >= headerSize) {
			t.Fatalf("%d bytes have a header: %v", len(data), ok)
		}
		for _, c := range codecs {
			_, _, _ = c.Open(bytes.Clone(data))
			body := data[:len(data)-len(data)%c.block]
			packet := append(make([]byte, headerSize+c.iv, len(body)+MaxOverhead), body...)
			_, payload, err := c.Open(c.transform.seal(packet, 1))
			fits := len(body) >= trailerSize && int(body[len(body)-2]) <= len(body)-trailerSize
			if fits != (err == nil) || !bytes.HasPrefix(body, payload) {
				t.Fatalf("the body %x opened to %x, %v", body, payload, err)
			}
		}
	})
}
