package netlab_test

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/pkg/socket"
)

func TestMain(m *testing.M) { netlabtest.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listen(t *testing.T, ns *netlab.Namespace, addr netip.Addr) socket.PacketConn {
	t.Helper()
	conn, err := ns.System().ListenUDP(netip.AddrPortFrom(addr, 0))
	check(t, err)
	watchdog := time.AfterFunc(5*time.Second, func() { _ = conn.Close() })
	t.Cleanup(func() { watchdog.Stop(); _ = conn.Close() })
	return conn
}

func receive(t *testing.T, conn socket.PacketConn) {
	t.Helper()
	buf := make([]byte, 16)
	n, _, err := conn.ReadFromUDPAddrPort(buf)
	if err != nil || string(buf[:n]) != "hello" {
		t.Fatalf("received %q, %v", buf[:n], err)
	}
}

func greet(t *testing.T, from, to socket.PacketConn) {
	t.Helper()
	_, err := from.WriteToUDPAddrPort([]byte("hello"), socket.AddrPort(to.LocalAddr()))
	check(t, err)
	receive(t, to)
}

func TestHostsOfASubnetReachEachOtherAndNothingElse(t *testing.T) {
	hosts := netlabtest.Subnet(t, 3)
	for _, a := range hosts {
		for _, b := range hosts {
			greet(t, listen(t, a.Namespace, a.IPv4), listen(t, b.Namespace, b.IPv4))
			greet(t, listen(t, a.Namespace, a.IPv6), listen(t, b.Namespace, b.IPv6))
		}
		// Connecting a UDP socket looks for a route and sends nothing.
		err := a.Do(func() error { _, err := net.Dial("udp", "198.51.100.1:9"); return err })
		if !errors.Is(err, syscall.ENETUNREACH) {
			t.Errorf("the route out: %v", err)
		}
	}
}

func TestRecordedFrameCanBeInjectedAgain(t *testing.T) {
	a, b := netlabtest.Namespace(t), netlabtest.Namespace(t)
	pa, pb := netip.MustParsePrefix("192.0.2.1/24"), netip.MustParsePrefix("192.0.2.2/24")
	near, far, err := netlab.Pair(a, []netip.Prefix{pa}, b, []netip.Prefix{pb})
	check(t, err)
	var file bytes.Buffer
	stop, err := near.Record(&file)
	check(t, err)
	greet(t, listen(t, a, pa.Addr()), listen(t, b, pb.Addr()))
	check(t, stop())

	pcap, err := pcapgo.NewReader(&file)
	check(t, err)
	var frame []byte
	for !bytes.HasSuffix(frame, []byte("hello")) {
		frame, _, err = pcap.ReadPacketData()
		check(t, err)
	}
	tap := netlabtest.Tap(t, far)
	check(t, near.Inject(frame))
	for _, p := range tap() {
		if bytes.Equal(p.Frame, frame) && p.From.Addr() == pa.Addr() {
			return
		}
	}
	t.Error("the frame did not arrive")
}

func TestCommandStartsInTheNamespace(t *testing.T) {
	ns := netlabtest.Namespace(t)
	var inside string
	check(t, ns.Do(func() (err error) { inside, err = os.Readlink("/proc/thread-self/ns/net"); return err }))
	outside, err := os.Readlink("/proc/thread-self/ns/net")
	check(t, err)
	var out strings.Builder
	cmd := exec.Command("readlink", "/proc/self/ns/net")
	cmd.Stdout = &out
	check(t, ns.Start(cmd))
	check(t, cmd.Wait())
	if got := strings.TrimSpace(out.String()); got != inside || got == outside {
		t.Errorf("ran in %s; the namespace is %s and the test is in %s", got, inside, outside)
	}
}
