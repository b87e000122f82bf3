package esp

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/imscore/imscore/ipsec"
)

func FuzzParseIP(f *testing.F) {
	for _, addr := range []string{"192.0.2.1", "2001:db8::1"} {
		a := netip.MustParseAddr(addr)
		f.Add(datagram{a, a.Next(), 17, []byte("ports and more")}.encode(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		d, ok := parseIP(data)
		if !ok {
			return
		}
		d.ports()
		if again, ok := parseIP(d.encode(nil)); !ok || !reflect.DeepEqual(again, d) || !bytes.HasSuffix(data, d.payload) {
			t.Fatalf("%v came back as %v", d, again)
		}
	})
}

func TestTheFourSAsOfASetNeverShareAnIV(t *testing.T) {
	addr := netip.MustParseAddr("127.0.0.1")
	a, b := ipsec.Endpoint{Addr: addr, ServerPort: 5063}, ipsec.Endpoint{Addr: addr.Next(), ServerPort: 5063}
	certain := map[uint32]bool{} // the bits that are not random
	for _, set := range []ipsec.Set{{Local: a, Remote: b}, {Local: b, Remote: a}} {
		for _, s := range []side{server, client} {
			certain[(newSender(set)|uint32(s))&3] = true
		}
	}
	if len(certain) != 4 {
		t.Errorf("four SAs have the senders %v", certain)
	}
}
