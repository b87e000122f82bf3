package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/socket"
)

// deafUntil loses every attempt to connect that begins before a time.
type deafUntil struct {
	socket.Network
	up time.Time
}

func (n deafUntil) DialTCP(ctx context.Context, local, remote netip.AddrPort) (net.Conn, error) {
	if time.Now().Before(n.up) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return n.Network.DialTCP(ctx, local, remote)
}

func TestAMessageThatJoinsADyingAttemptToConnectGetsItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const late = dialTimeout * 3 / 4
		network := memnet.New()
		server := open(t, Port{Kind: Server, Addr: there, Network: network})
		client := open(t, Port{Kind: Client, Addr: here, Network: deafUntil{network, time.Now().Add(late)}})
		failures := make(chan error, 3)
		for seq, pause := range []time.Duration{0, 0, late} {
			time.Sleep(pause)
			flow := sip.Flow{Transport: sip.TCP, Local: here, Remote: there}
			if err := client.Send(flow, []byte(request(seq, "")), func(err error) { failures <- err }); err != nil {
				t.Fatal(err)
			}
		}
		if m := server.next(t); m.CSeq().Number != 2 {
			t.Errorf("%s arrived", m.CSeq())
		}
		if n := len(failures); n != 2 || !errors.Is(<-failures, errCannotConnect) {
			t.Errorf("%d messages failed, want the two that waited for the whole attempt", n)
		}
	})
}
