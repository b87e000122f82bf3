package socket

import (
	"net/netip"
	"testing"
	"time"
)

func TestTheKernelReportsHowLongADatagramWaitedAndWhatItDropped(t *testing.T) {
	conn, err := System{}.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	udp, self, buf := conn.(*udpConn), AddrPort(conn.LocalAddr()), make([]byte, 1024)
	_ = udp.SetReadBuffer(8192)
	_ = udp.SetReadDeadline(time.Now().Add(30 * time.Second))
	start, waited := time.Now(), false
	// Two go in for each that comes out, so the queue grows until it overflows.
	for range 10000 {
		for range 2 {
			if _, err := conn.WriteToUDPAddrPort(buf, self); err != nil {
				t.Fatal(err)
			}
		}
		if _, _, err := conn.ReadFromUDPAddrPort(buf); err != nil {
			t.Fatal(err)
		}
		backlog := conn.Backlog()
		if waited = waited || backlog.Waited > 0 && backlog.Waited <= time.Since(start); waited && backlog.Overflowed {
			return
		}
	}
	t.Errorf("no overflow was seen, and waiting is %v", waited)
}
