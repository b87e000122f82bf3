package diameter_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/pkg/diameter"
)

func marshal(t fataler, m *diameter.Message) []byte {
	b, err := m.MarshalBinary()
	want(t, err, nil)
	return b
}

var messages = rapid.Custom(func(t *rapid.T) *diameter.Message {
	number := func() uint32 { return rapid.Uint32().Draw(t, "number") }
	m := &diameter.Message{
		Flags:   rapid.SampledFrom([]diameter.Flags{0, 0x20, 0x60, 0x80, 0xc0, 0xd0}).Draw(t, "flags"),
		Command: number() >> 8, Application: number(), HopByHop: number(), EndToEnd: number(),
	}
	for range rapid.IntRange(0, 5).Draw(t, "AVPs") {
		a := diameter.Attribute{Code: number(), Vendor: number(), Mandatory: rapid.Bool().Draw(t, "M")}
		m.AVPs = append(m.AVPs, a.Bytes(rapid.SliceOf(rapid.Byte()).Draw(t, "data")))
	}
	return m
})

func TestMessageHasTheLayoutOfRFC6733(t *testing.T) {
	m := &diameter.Message{Flags: diameter.FlagRequest | diameter.FlagProxiable, Command: 300, Application: 1 << 24, HopByHop: 1, EndToEnd: 2, AVPs: diameter.AVPs{
		diameter.UserName.Text("a"), diameter.Attribute{Code: 637, Vendor: 10415}.Uint32(1),
	}}
	want(t, hex.EncodeToString(marshal(t, m)), "01000030"+"c000012c"+"01000000"+"00000001"+"00000002"+
		"00000001"+"40000009"+"61000000"+"0000027d"+"80000010"+"000028af"+"00000001")
}

func TestMessagesSurviveAStreamHoweverItIsCut(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		sent := rapid.SliceOfN(messages, 1, 4).Draw(t, "messages")
		var stream bytes.Buffer
		for _, m := range sent {
			stream.Write(marshal(t, m))
		}
		for _, m := range sent {
			got, err := diameter.ReadMessage(iotest.OneByteReader(&stream))
			want(t, err, nil)
			want(t, got, m)
		}
	})
}

func TestTruncatedMessageIsNeverTakenForWhole(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		b := marshal(t, messages.Draw(t, "message"))
		m, err := diameter.ReadMessage(bytes.NewReader(b[:rapid.IntRange(0, len(b)-1).Draw(t, "cut")]))
		want(t, m == nil && err != nil, true)
	})
}

// checkFraming holds ReadMessage to its contract on any input.
func checkFraming(t fataler, data []byte) {
	stream := bytes.NewReader(data)
	m, err := diameter.ReadMessage(stream)
	_, isFault := errors.AsType[*diameter.Fault](err)
	if want(t, m != nil, err == nil || isFault); m == nil {
		return
	}
	want(t, len(data)-stream.Len(), int(binary.BigEndian.Uint32(data)&0xffffff))
	if err == nil {
		again, err := diameter.ReadMessage(bytes.NewReader(marshal(t, m)))
		want(t, err, nil)
		want(t, again, m)
	}
	r := diameter.NewReader(m.AVPs)
	for _, a := range m.AVPs[:min(len(m.AVPs), 8)] {
		attribute := diameter.Attribute{Code: a.Code, Vendor: a.Vendor}
		r.Group(attribute).Group(attribute).Uint32(attribute)
	}
}

func TestDamageNeverLosesTheFrameUnnoticed(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		b := marshal(t, messages.Draw(t, "message"))
		for range rapid.IntRange(1, 4).Draw(t, "hits") {
			b[rapid.IntRange(0, len(b)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "octet")
		}
		checkFraming(t, b)
	})
}

func FuzzReadMessage(f *testing.F) {
	for seed := range 8 {
		f.Add(marshal(f, messages.Example(seed)))
	}
	f.Fuzz(func(t *testing.T, data []byte) { checkFraming(t, data) })
}

func TestClaimedLengthIsJudgedBeforeTheBodyIsRead(t *testing.T) {
	stream := bytes.NewReader(append([]byte{1, 0x10, 0, 4}, make([]byte, 100)...))
	_, err := diameter.ReadMessage(stream)
	want(t, fmt.Sprint(err), "a Diameter message of 1048580 octets is over the limit of 1048576")
	want(t, stream.Len(), 84)
}

func TestNestingAsDeepAsFitsCostsNothing(t *testing.T) {
	var nest []byte
	for size := 1<<20 - 32; size >= 8; size -= 8 {
		nest = binary.BigEndian.AppendUint64(nest, uint64(diameter.FailedAVP.Code)<<32|uint64(size))
	}
	b := marshal(t, &diameter.Message{AVPs: diameter.AVPs{diameter.FailedAVP.Bytes(nest)}})
	allocations := testing.AllocsPerRun(1, func() {
		m, err := diameter.ReadMessage(bytes.NewReader(b))
		want(t, err, nil)
		want(t, diameter.NewReader(m.AVPs).Group(diameter.FailedAVP).Has(diameter.FailedAVP), true)
	})
	want(t, allocations < 100, true)
}

func TestLookUpMindsTheVendorAndStaysOutOfGroups(t *testing.T) {
	vendors := diameter.Attribute{Code: diameter.UserName.Code, Vendor: 10415}
	r := diameter.NewReader(diameter.AVPs{vendors.Text("vendor's"), diameter.ProxyInfo.Group(diameter.UserName.Text("inner"))})
	want(t, r.Has(diameter.UserName), false)
	want(t, r.Text(vendors), "vendor's")
	want(t, r.Group(diameter.ProxyInfo).Text(diameter.UserName), "inner")
}

func TestFaultInAGroupIsShownInsideThatGroup(t *testing.T) {
	r := diameter.NewReader(diameter.AVPs{diameter.ExperimentalResult.Group()})
	r.Group(diameter.ExperimentalResult).Require(diameter.VendorID)
	r.Require(diameter.UserName)
	want(t, r.Fault(), &diameter.Fault{
		Result: diameter.MissingAVP, Reason: "Experimental-Result: Vendor-Id is missing",
		Failed: diameter.AVPs{diameter.ExperimentalResult.Group(diameter.VendorID.Uint32(0))},
	})
}

func TestPrintingAMessageShowsNoValue(t *testing.T) {
	printed := fmt.Sprintf("%+v", diameter.Message{AVPs: diameter.AVPs{diameter.UserName.Bytes([]byte{231})}})
	want(t, strings.Contains(printed, "AVP 1 ") && !strings.Contains(printed, "231"), true)
}
