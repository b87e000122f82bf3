package transaction_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/pkg/sip/transport"
)

var home = netip.MustParseAddrPort("192.0.2.1:5060")

type rig struct {
	stack *transaction.Stack
	node  *transaction.Node
	peer  *siptest.Peer
}

// run tells a story under fake time, and then checks that nothing is left.
func run(t *testing.T, handle func(*transaction.Server), story func(*testing.T, rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New()
		r := rig{stack: transaction.NewStack(transaction.Options{}), peer: siptest.NewPeer(t, network, "192.0.2.2:5060")}
		defer r.stack.Close()
		r.node = r.stack.NewNode(transaction.NodeConfig{Name: "test", Handle: handle})
		if _, err := r.node.Transport().Listen(transport.Port{Addr: home, Network: network}); err != nil {
			t.Fatal(err)
		}
		story(t, r)
		time.Sleep(2 * time.Minute)
		if n := r.stack.Transactions(); n != 0 {
			t.Errorf("%d transactions are left", n)
		}
	})
}

func answer(status sip.Status) func(*transaction.Server) {
	return func(tx *transaction.Server) { tx.Respond(sip.NewResponse(tx.Request(), status)) }
}

// send starts a client transaction and reports its outcomes as text.
func (r rig) send(method sip.Method, by sip.Transport, then func(*transaction.Client)) <-chan string {
	outcomes, req, start := make(chan string, 16), r.peer.Request(method, "sip:bob@lab.test"), time.Now()
	r.stack.Do(req.CallID(), func(c *transaction.Call) {
		hop := transaction.Hop{Flow: sip.Flow{Transport: by, Local: home, Remote: r.peer.Addr}}
		tx := r.node.Send(c, req, hop, "", func(resp *sip.Message, err error) {
			if err != nil {
				outcomes <- fmt.Sprint(err, " at ", time.Since(start))
			} else {
				outcomes <- resp.Summary()
			}
		})
		if then != nil {
			then(tx)
		}
	})
	return outcomes
}

func expect(t *testing.T, outcomes <-chan string, want ...string) {
	t.Helper()
	synctest.Wait()
	var got []string
	for len(outcomes) > 0 {
		got = append(got, <-outcomes)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// arrivals lists the seconds at which messages arrive, until a long silence.
func (r rig) arrivals() string {
	var at []float64
	for start := time.Now(); r.peer.Next(40*time.Second) != nil; {
		at = append(at, time.Since(start).Seconds())
	}
	return fmt.Sprint(at)
}

func TestAnUnansweredRequestIsRepeatedAndThenTimesOut(t *testing.T) {
	for _, c := range []struct {
		method sip.Method
		by     sip.Transport
		want   string
	}{
		{sip.Invite, sip.UDP, "[0 0.5 1.5 3.5 7.5 15.5 31.5]"},
		{sip.Options, sip.UDP, "[0 0.5 1.5 3.5 7.5 11.5 15.5 19.5 23.5 27.5 31.5]"},
		{sip.Invite, sip.TCP, "[0]"},
	} {
		run(t, nil, func(t *testing.T, r rig) {
			outcomes := r.send(c.method, c.by, nil)
			if got := r.arrivals(); got != c.want {
				t.Errorf("%s on %s arrived at %s", c.method, c.by, got)
			}
			expect(t, outcomes, "no response in time at 32s")
		})
	}
}

func TestARefusedConnectionFailsAtOnce(t *testing.T) {
	run(t, nil, func(t *testing.T, r rig) {
		r.peer.Close()
		if got := <-r.send(sip.Invite, sip.TCP, nil); !strings.HasSuffix(got, "connection refused at 0s") {
			t.Error(got)
		}
	})
}

func TestEachCopyOfAnErrorIsAcknowledgedAndOneIsReported(t *testing.T) {
	run(t, nil, func(t *testing.T, r rig) {
		outcomes := r.send(sip.Invite, sip.UDP, nil)
		invite := r.peer.ExpectRequest(sip.Invite)
		for range 2 {
			busy := r.peer.Reply(invite, sip.StatusBusyHere)
			if ack := r.peer.ExpectRequest(sip.Ack); ack.ToTag() != busy.ToTag() || ack.Via().Branch() != invite.Via().Branch() {
				t.Errorf("got:\n%s", ack)
			}
		}
		expect(t, outcomes, "486 Busy Here")
	})
}

func TestEvery2xxIsReportedUntilTimerM(t *testing.T) {
	run(t, nil, func(t *testing.T, r rig) {
		outcomes := r.send(sip.Invite, sip.UDP, nil)
		invite := r.peer.ExpectRequest(sip.Invite)
		for _, pause := range []time.Duration{0, 31 * time.Second, 2 * time.Second} {
			time.Sleep(pause)
			r.peer.Reply(invite, sip.StatusOK)
		}
		expect(t, outcomes, "200 OK", "200 OK")
	})
}

func TestCancelWaitsForAProvisionalResponse(t *testing.T) {
	run(t, nil, func(t *testing.T, r rig) {
		outcomes := r.send(sip.Invite, sip.TCP, func(tx *transaction.Client) { tx.Cancel("Q.850;cause=16") })
		invite := r.peer.ExpectRequest(sip.Invite)
		r.peer.ExpectSilence(time.Second)
		r.peer.Reply(invite, sip.StatusTrying)
		if cancel := r.peer.ExpectRequest(sip.Cancel); cancel.Get(sip.HVia) != invite.Get(sip.HVia) || cancel.Get(sip.HReason) != "Q.850;cause=16" {
			t.Errorf("got:\n%s", cancel)
		}
		time.Sleep(time.Minute)
		expect(t, outcomes, "100 Trying", "no response in time at 33s")
	})
}

func TestAnErrorIsRepeatedUntilTheACKOrTimerH(t *testing.T) {
	run(t, answer(sip.StatusBusyHere), func(t *testing.T, r rig) {
		r.peer.Send(home, r.peer.Request(sip.Invite, "sip:bob@lab.test"))
		if got := r.arrivals(); got != "[0 0 0.5 1.5 3.5 7.5 11.5 15.5 19.5 23.5 27.5 31.5]" {
			t.Errorf("responses arrived at %s", got)
		}
		invite := r.peer.Request(sip.Invite, "sip:bob@lab.test")
		r.peer.Send(home, invite)
		r.peer.Send(home, siptest.Sibling(invite, r.peer.ExpectResponse(sip.StatusBusyHere)))
		r.peer.ExpectSilence(time.Minute)
	})
}

func TestARepeatedRequestNeverReachesTheHandler(t *testing.T) {
	handled := make(chan string, 16)
	run(t, func(tx *transaction.Server) {
		handled <- string(tx.Request().Method)
		answer(sip.StatusOK)(tx)
	}, func(t *testing.T, r rig) {
		options := r.peer.Request(sip.Options, "sip:lab.test")
		r.peer.Send(home, options)
		first := r.peer.ExpectResponse(sip.StatusOK)
		r.peer.Send(home, options)
		if again := r.peer.ExpectResponse(sip.StatusOK); again.String() != first.String() {
			t.Errorf("got:\n%s", again)
		}
		// RFC 6026: a late copy of an accepted INVITE is absorbed, and its ACK is not.
		invite := r.peer.Request(sip.Invite, "sip:bob@lab.test")
		r.peer.Send(home, invite)
		ok := r.peer.ExpectResponse(sip.StatusOK)
		r.peer.Send(home, invite)
		r.peer.Send(home, siptest.Sibling(invite, ok))
		r.peer.ExpectSilence(time.Second)
		expect(t, handled, "OPTIONS", "INVITE", "ACK")
	})
}

func TestCancelEndsOnlyAnINVITEThatItMatches(t *testing.T) {
	run(t, func(*transaction.Server) {}, func(_ *testing.T, r rig) {
		invite := r.peer.Request(sip.Invite, "sip:bob@lab.test")
		r.peer.Send(home, invite)
		stray := siptest.Sibling(invite, nil)
		stray.Del(sip.HVia)
		r.peer.Send(home, stray)
		r.peer.ExpectResponse(sip.StatusDoesNotExist)
		r.peer.Send(home, siptest.Sibling(invite, nil))
		r.peer.ExpectResponse(sip.StatusOK)
		r.peer.ExpectResponse(sip.StatusRequestTerminated)
	})
}

func TestAMalformedRequestGetsA400ThatNamesTheCause(t *testing.T) {
	run(t, nil, func(t *testing.T, r rig) {
		r.peer.Send(home, r.peer.Request(sip.Options, "sip:lab.test", "CSeq: 1 BYE"))
		if resp := r.peer.ExpectResponse(sip.StatusBadRequest); !strings.HasPrefix(resp.Reason, "Bad CSeq: method BYE") {
			t.Error(resp.Reason)
		}
	})
}

func TestAPanicCostsOneRequest(t *testing.T) {
	run(t, func(*transaction.Server) { panic("bug") }, func(_ *testing.T, r rig) {
		r.peer.Send(home, r.peer.Request(sip.Options, "sip:lab.test"))
		r.peer.ExpectResponse(sip.StatusInternalError)
	})
}

func TestAWaitHoldsUpItsOwnCallAndNoOther(t *testing.T) {
	run(t, func(tx *transaction.Server) {
		if !tx.Request().Has(sip.HSubject) {
			answer(sip.StatusOK)(tx)
			return
		}
		transaction.Await(tx.Call(), func(ctx context.Context) (int, error) {
			<-ctx.Done()
			return 0, ctx.Err()
		}, func(_ int, err error) {
			if errors.Is(err, context.DeadlineExceeded) {
				answer(sip.StatusOK)(tx)
			}
		})
	}, func(t *testing.T, r rig) {
		r.peer.Wait = time.Minute
		r.peer.Send(home, r.peer.Request(sip.IM, "sip:a@lab.test", "Call-ID: slow", "CSeq: 1 MESSAGE", "Subject: wait"))
		r.peer.Send(home, r.peer.Request(sip.IM, "sip:a@lab.test", "Call-ID: slow", "CSeq: 2 MESSAGE"))
		r.peer.Send(home, r.peer.Request(sip.IM, "sip:a@lab.test", "Call-ID: other", "CSeq: 3 MESSAGE"))
		for _, want := range []uint32{3, 1, 2} {
			if got := r.peer.ExpectResponse(sip.StatusOK).CSeq().Number; got != want {
				t.Fatalf("answered %d, want %d", got, want)
			}
		}
	})
}

func TestOneCallCannotFillTheStack(t *testing.T) {
	run(t, func(*transaction.Server) {}, func(t *testing.T, r rig) {
		for range 4097 {
			r.peer.Send(home, r.peer.Request(sip.Info, "sip:a@lab.test", "Call-ID: flood"))
			synctest.Wait()
		}
		if resp := r.peer.ExpectResponse(sip.StatusServiceUnavailable); !resp.Has(sip.HRetryAfter) {
			t.Errorf("got:\n%s", resp)
		}
		r.peer.Close()
	})
}
