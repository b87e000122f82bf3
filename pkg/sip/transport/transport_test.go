package transport

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/pkg/sip"
)

func request(seq int, body string) string {
	return fmt.Sprintf("INFO sip:b SIP/2.0\r\nv: SIP/2.0/TCP a;branch=z9hG4bK1\r\nf: <sip:a>;tag=1\r\nt: <sip:b>\r\n"+
		"i: c\r\nCSeq: %d INFO\r\nl: %d\r\n\r\n%s", seq, len(body), body)
}

type endpoint struct {
	*Layer
	addr  netip.AddrPort
	inbox chan *sip.Message
}

// open makes a layer that answers a malformed request, as the layer above does.
func open(t *testing.T, p Port) *endpoint {
	t.Helper()
	e := &endpoint{inbox: make(chan *sip.Message, 256)}
	e.Layer = New(func(m *sip.Message, refusal *sip.Refusal) {
		if refusal == nil {
			e.inbox <- m
		} else if err := e.Send(m.Flow, refusal.Answer(m, "test").Bytes(), nil); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(e.Close)
	var err error
	if e.addr, err = e.Listen(p); err != nil {
		t.Fatal(err)
	}
	return e
}

func (e *endpoint) next(t *testing.T) *sip.Message {
	t.Helper()
	select {
	case m := <-e.inbox:
		return m
	case <-time.After(5 * time.Second):
		t.Fatal("nothing arrived")
		return nil
	}
}

func TestMessagesKeepTheirOrderAndFlowOnRealSockets(t *testing.T) {
	for _, host := range []string{"127.0.0.1:0", "[::1]:0"} {
		for _, by := range []sip.Transport{sip.UDP, sip.TCP} {
			client := open(t, Port{Kind: Client, Addr: netip.MustParseAddrPort(host)})
			for range 2 { // one client port reaches many servers
				server := open(t, Port{Kind: Server, Addr: netip.MustParseAddrPort(host)})
				for i := range 50 {
					if err := client.Send(sip.Flow{Transport: by, Local: client.addr, Remote: server.addr}, []byte(request(i, "")), nil); err != nil {
						t.Fatal(err)
					}
				}
				for i := range 50 {
					want := sip.Flow{Transport: by, Local: server.addr, Remote: client.addr}
					if m := server.next(t); m.Flow != want || int(m.CSeq().Number) != i {
						t.Fatalf("message %d is %s on %s, want %s", i, m.CSeq(), m.Flow, want)
					}
				}
			}
		}
	}
}

func TestABusyPortSaysWhatToDo(t *testing.T) {
	first := open(t, Port{Addr: netip.MustParseAddrPort("127.0.0.1:0")})
	second := New(nil)
	defer second.Close()
	if _, err := second.Listen(Port{Addr: first.addr}); err == nil || !strings.Contains(err.Error(), "stop the program that holds it") {
		t.Errorf("got %v", err)
	}
}

func TestFramingDoesNotDependOnHowTheStreamIsCut(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		var want []string
		for i := range rapid.IntRange(1, 5).Draw(t, "messages") {
			if rapid.Bool().Draw(t, "ping") {
				want = append(want, string(ping))
			}
			want = append(want, request(i, rapid.StringMatching(`[\r\nab]{0,8}`).Draw(t, "body")))
		}
		var f framer
		var got []string
		for rest := strings.Join(want, ""); rest != ""; {
			n := rapid.IntRange(1, len(rest)).Draw(t, "cut")
			f.buf, rest = append(f.buf, rest[:n]...), rest[n:]
			for frame, _ := f.next(); frame != nil; frame, _ = f.next() {
				got = append(got, string(frame))
			}
		}
		if strings.Join(got, "|") != strings.Join(want, "|") {
			t.Fatalf("got %q", got)
		}
	})
}

var (
	here  = netip.MustParseAddrPort("192.0.2.1:5060")
	there = netip.MustParseAddrPort("192.0.2.2:5060")
)

func connect(t *testing.T) (*endpoint, net.Conn) {
	t.Helper()
	network := memnet.New()
	server := open(t, Port{Kind: Server, Addr: here, Network: network})
	conn, err := network.DialTCP(context.Background(), there, here)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return server, conn
}

func TestAStreamEndsWhenItIsBrokenOrTooSlow(t *testing.T) {
	for name, c := range map[string]struct {
		send, answer string
		after        time.Duration
	}{
		"silent":    {"", "", firstMessageTimeout},
		"pings":     {"\r\n\r\n", "\r\n", firstMessageTimeout},
		"stalled":   {request(1, "") + "INFO sip:b", "", transferTimeout},
		"oversized": {strings.Replace(request(1, ""), "l: 0", "l: 99999", 1), "SIP/2.0 513", 0},
		"unframed":  {strings.Replace(request(1, ""), "l: 0\r\n", "", 1), "SIP/2.0 400 Missing Content-Length", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			_, conn := connect(t)
			start := time.Now()
			if _, err := io.WriteString(conn, c.send); err != nil {
				t.Fatal(err)
			}
			got, _ := io.ReadAll(conn)
			if !bytes.HasPrefix(got, []byte(c.answer)) || time.Since(start) != c.after {
				t.Errorf("%s: got %q, closed after %v", name, got, time.Since(start))
			}
		})
	}
}

func TestAPeerThatNeverReadsIsDroppedAndNotRedialled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, _ := connect(t)
		synctest.Wait()
		flow, chunk := sip.Flow{Transport: sip.TCP, Local: here, Remote: there}, make([]byte, 1<<16)
		var err error
		for sent := 0; err == nil && sent < 2*maxQueuedBytes; sent += len(chunk) {
			err = server.Send(flow, chunk, nil)
		}
		if again := server.Send(flow, chunk, nil); !errors.Is(err, errPeerTooSlow) || !errors.Is(again, ErrNoFlow) {
			t.Errorf("got %v, then %v", err, again)
		}
	})
}

// The addresses and their masked forms are those of RFC 5769 2.2 and 2.3.
func TestSTUNAnswerMatchesThePublishedVectors(t *testing.T) {
	request, _ := hex.DecodeString("000100002112a442b7e7a701bc34d686fa87dfae")
	for from, want := range map[string]string{
		"192.0.2.1:32853": "0101000c2112a442b7e7a701bc34d686fa87dfae002000080001a147e112a643",
		"[2001:db8:1234:5678:11:2233:4455:6677]:32853": "010100182112a442b7e7a701bc34d686fa87dfae002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9",
	} {
		if got := hex.EncodeToString(bindingResponse(request, netip.MustParseAddrPort(from))); !isBindingRequest(request) || got != want {
			t.Errorf("%s: got %s", from, got)
		}
	}
}

func TestAnIdleConnectionIsDroppedOnceItIsNoLongerWanted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		server, conn := connect(t)
		server.Wanted = func(sip.Flow) bool { return time.Since(start) < time.Hour }
		if _, err := io.WriteString(conn, request(1, "")); err != nil {
			t.Fatal(err)
		}
		if _, _ = io.ReadAll(conn); time.Since(start) != time.Hour {
			t.Errorf("closed after %v", time.Since(start))
		}
	})
}

func TestARequestLostWithAnOldConnectionGetsOneNewConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New()
		client := open(t, Port{Addr: here, Network: network})
		listener, _ := network.ListenTCP(there)
		defer func() { _ = listener.Close() }()
		flow, failed := sip.Flow{Transport: sip.TCP, Local: here, Remote: there}, make(chan error, 2)
		if err := errors.Join(client.Send(flow, []byte("a"), nil), client.Send(flow, []byte("b"), func(err error) { failed <- err })); err != nil {
			t.Fatal(err)
		}
		for _, want := range []string{"ab", "b"} {
			conn, _ := listener.Accept()
			got := make([]byte, len(want))
			if _, err := io.ReadFull(conn, got); err != nil || string(got) != want || len(failed) > 0 {
				t.Fatalf("got %q, %v", got, err)
			}
			_ = conn.Close()
		}
		if synctest.Wait(); len(failed) != 1 {
			t.Errorf("%d failures were reported", len(failed))
		}
	})
}
