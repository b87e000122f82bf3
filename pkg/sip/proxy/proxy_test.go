package proxy_test

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/pkg/sip/transport"
)

var home = netip.MustParseAddrPort("192.0.2.1:5060")

type lab struct {
	*testing.T
	network           *memnet.Network
	stack             *transaction.Stack
	alice, bob, carol *siptest.Peer
}

func run(t *testing.T, story func(*lab)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		l := &lab{T: t, network: memnet.New(), stack: transaction.NewStack(transaction.Options{})}
		defer l.stack.Close()
		l.alice = siptest.NewPeer(t, l.network, "192.0.2.10:5060")
		l.bob = siptest.NewPeer(t, l.network, "192.0.2.11:5060")
		l.carol = siptest.NewPeer(t, l.network, "192.0.2.12:5060")
		story(l)
		time.Sleep(2 * time.Minute)
		if n := l.stack.Transactions(); n != 0 {
			t.Errorf("%d transactions are left", n)
		}
	})
}

// Locate knows one name, which has bob and then carol as its servers.
func (l *lab) Locate(_ context.Context, uri sip.URI) ([]proxy.Server, error) {
	if uri.Host != "pool.test" {
		return nil, proxy.ErrUnknownHost
	}
	return []proxy.Server{{Transport: sip.UDP, Addr: l.bob.Addr}, {Transport: sip.UDP, Addr: l.carol.Addr}}, nil
}

func (l *lab) start(addr netip.AddrPort, policy func(*proxy.Relay)) {
	var engine *proxy.Proxy
	node := l.stack.NewNode(transaction.NodeConfig{Name: "proxy", Handle: func(tx *transaction.Server) {
		if r := engine.Begin(tx); r != nil {
			policy(r)
		}
	}})
	engine = proxy.New(node, proxy.Config{Home: addr, Locator: l})
	if _, err := node.Transport().Listen(transport.Port{Addr: addr, Network: l.network}); err != nil {
		l.Fatal(err)
	}
	node.Join(addr)
}

func to(r *proxy.Relay, peer *siptest.Peer) proxy.Target {
	req := r.Request().Clone()
	req.RequestURI = peer.URI("")
	return proxy.Target{Request: req}
}

func (l *lab) call(target string, lines ...string) *sip.Message {
	invite := l.alice.Request(sip.Invite, target, lines...)
	l.alice.Send(home, invite)
	return invite
}

// forked starts a call that rings at both bob and carol.
func (l *lab) forked(lines ...string) (invite, atBob, atCarol *sip.Message) {
	l.start(home, func(r *proxy.Relay) { r.Fork(to(r, l.bob), to(r, l.carol)) })
	invite = l.call("sip:team@lab.test", lines...)
	atBob, atCarol = l.bob.ExpectRequest(sip.Invite), l.carol.ExpectRequest(sip.Invite)
	l.bob.Reply(atBob, sip.StatusRinging)
	l.carol.Reply(atCarol, sip.StatusRinging)
	l.alice.ExpectResponse(sip.StatusRinging)
	l.alice.ExpectResponse(sip.StatusRinging)
	return invite, atBob, atCarol
}

func (l *lab) fails(invite *sip.Message, status sip.Status) *sip.Message {
	l.Helper()
	resp := l.alice.ExpectResponse(status)
	l.alice.Send(home, siptest.Sibling(invite, resp))
	return resp
}

func (l *lab) cancelled(peer *siptest.Peer, invite *sip.Message, reason string) {
	l.Helper()
	cancel := peer.ExpectRequest(sip.Cancel)
	if !strings.HasPrefix(cancel.Get(sip.HReason), reason) {
		l.Errorf("Reason is %q, want %q", cancel.Get(sip.HReason), reason)
	}
	peer.Reply(cancel, sip.StatusOK)
	peer.Reply(invite, sip.StatusRequestTerminated)
	peer.ExpectRequest(sip.Ack)
}

func TestTwoProxiesInOneProcessUseNoSocketBetweenThem(t *testing.T) {
	run(t, func(l *lab) {
		second := netip.MustParseAddrPort("192.0.2.2:5060")
		var between atomic.Int32
		l.network.Lose(func(p memnet.Packet) bool {
			if p.From.Addr() == home.Addr() && p.To == second {
				between.Add(1)
			}
			return false
		})
		l.start(home, (*proxy.Relay).Forward)
		l.start(second, (*proxy.Relay).Forward)
		for range 200 {
			l.call(l.bob.URI("bob").String(), "Route: <sip:192.0.2.1;lr>, <sip:192.0.2.2;lr>")
			invite := l.bob.ExpectRequest(sip.Invite)
			if vias := slices.Collect(invite.Values(sip.HVia)); len(vias) != 3 || invite.Has(sip.HRoute) || invite.Get(sip.HMaxForwards) != "68" {
				l.Fatalf("got:\n%s", invite)
			}
			// A 180 and a 200 in one breath keep their order, and a repeated 200 gets through.
			for _, status := range []sip.Status{sip.StatusRinging, sip.StatusOK, sip.StatusOK} {
				l.bob.Reply(invite, status)
			}
			for _, status := range []sip.Status{sip.StatusRinging, sip.StatusOK, sip.StatusOK} {
				l.alice.ExpectResponse(status)
			}
		}
		invite := l.call(l.bob.URI("bob").String(), "Route: <sip:192.0.2.2;lr>")
		atBob := l.bob.ExpectRequest(sip.Invite)
		l.bob.Reply(atBob, sip.StatusTrying)
		l.alice.Send(home, siptest.Edit(siptest.Sibling(invite, nil), "Reason: Q.850;cause=16"))
		l.alice.ExpectResponse(sip.StatusOK)
		l.cancelled(l.bob, atBob, "Q.850;cause=16")
		l.fails(invite, sip.StatusRequestTerminated)
		if between.Load() != 0 {
			l.Errorf("%d packets passed between the proxies", between.Load())
		}
	})
}

func TestRequestsThatCannotBeProxiedAreRefused(t *testing.T) {
	run(t, func(l *lab) {
		l.start(home, (*proxy.Relay).Forward)
		l.fails(l.call("mailto:bob@lab.test"), sip.StatusUnsupportedURIScheme)
		l.fails(l.call("sip:bob@pool.test", "Max-Forwards: 0"), sip.StatusTooManyHops)
		l.fails(l.call("sip:bob@pool.test", "Route: nonsense"), sip.StatusBadRequest)
		l.fails(l.call("sip:bob@nowhere.test"), sip.StatusNotFound)
		l.fails(l.call("sip:bob@192.0.2.1"), sip.StatusLoopDetected)
		l.fails(l.call("sip:bob@192.0.2.99;transport=tcp"), sip.StatusInternalError)
		if resp := l.fails(l.call("sip:bob@pool.test", "Proxy-Require: a, b"), sip.StatusBadExtension); resp.Get(sip.HUnsupported) != "a, b" {
			l.Errorf("got:\n%s", resp)
		}
	})
}

func TestTheFirstAnswerCancelsTheOtherFork(t *testing.T) {
	run(t, func(l *lab) {
		_, atBob, atCarol := l.forked()
		l.bob.Reply(atBob, sip.StatusOK)
		l.alice.ExpectResponse(sip.StatusOK)
		l.cancelled(l.carol, atCarol, "SIP;cause=200")
		l.alice.ExpectSilence(time.Minute)
		if got := atBob.Get(sip.HMaxBreadth); got != "30" {
			l.Errorf("Max-Breadth is %q", got)
		}
	})
}

func TestTwoForksThatAnswerAtOnceBothReachTheCaller(t *testing.T) {
	run(t, func(l *lab) {
		_, atBob, atCarol := l.forked()
		l.bob.Reply(atBob, sip.StatusOK)
		l.carol.Reply(atCarol, sip.StatusOK)
		if a, b := l.alice.ExpectResponse(sip.StatusOK), l.alice.ExpectResponse(sip.StatusOK); a.ToTag() == b.ToTag() {
			l.Error("both answers have one tag")
		}
	})
}

func TestTheBestFailureIsChosen(t *testing.T) {
	for _, c := range [][3]sip.Status{{500, 486, 486}, {486, 407, 407}, {408, 480, 480}, {503, 503, 500}, {404, 302, 302}, {486, 603, 603}} {
		run(t, func(l *lab) {
			invite, atBob, atCarol := l.forked()
			l.bob.Reply(atBob, c[0])
			l.alice.ExpectSilence(time.Second)
			l.carol.Reply(atCarol, c[1])
			l.fails(invite, c[2])
		})
	}
}

func TestChallengesOfAllForksAreGathered(t *testing.T) {
	run(t, func(l *lab) {
		invite, atBob, atCarol := l.forked()
		l.bob.Reply(atBob, sip.StatusUnauthorized, `WWW-Authenticate: Digest realm="b"`)
		l.carol.Reply(atCarol, sip.StatusProxyAuthRequired, `Proxy-Authenticate: Digest realm="c"`)
		if resp := l.fails(invite, sip.StatusUnauthorized); !resp.Has(sip.HWWWAuthenticate) || !resp.Has(sip.HProxyAuthenticate) {
			l.Errorf("got:\n%s", resp)
		}
	})
}

func TestA6xxEndsTheSearch(t *testing.T) {
	run(t, func(l *lab) {
		invite, atBob, atCarol := l.forked()
		l.bob.Reply(atBob, sip.StatusDecline)
		l.cancelled(l.carol, atCarol, `SIP;cause=603;text="Decline"`)
		l.fails(invite, sip.StatusDecline)
	})
}

func TestAFailureThatIsHeldBackSends199(t *testing.T) {
	run(t, func(l *lab) {
		_, atBob, atCarol := l.forked("Supported: 199")
		busy := l.bob.Reply(atBob, sip.StatusBusyHere)
		if resp := l.alice.ExpectResponse(sip.StatusEarlyDialogTerminated); resp.ToTag() != busy.ToTag() || resp.Get(sip.HReason) != "SIP;cause=486" {
			l.Errorf("got:\n%s", resp)
		}
		l.carol.Reply(atCarol, sip.StatusOK)
		l.alice.ExpectResponse(sip.StatusOK)
	})
}

func TestTimerCRestartsOnProgressAndThenCancels(t *testing.T) {
	run(t, func(l *lab) {
		l.start(home, (*proxy.Relay).Forward)
		invite := l.call(l.bob.URI("bob").String())
		atBob := l.bob.ExpectRequest(sip.Invite)
		for range 2 {
			l.bob.Reply(atBob, sip.StatusRinging)
			l.alice.ExpectResponse(sip.StatusRinging)
			l.bob.ExpectSilence(180 * time.Second)
		}
		l.cancelled(l.bob, atBob, "SIP;cause=408")
		l.fails(invite, sip.StatusRequestTimeout)
	})
}

func TestASearchGoesOnWhenATargetIsSilent(t *testing.T) {
	run(t, func(l *lab) {
		l.start(home, func(r *proxy.Relay) {
			queue := []*siptest.Peer{l.bob, l.carol}
			r.Exhausted = func() {
				if len(queue) > 0 {
					target := to(r, queue[0])
					target.Patience, queue = 2*time.Second, queue[1:]
					r.Fork(target)
				}
			}
			r.Exhausted()
		})
		invite := l.call("sip:team@lab.test")
		l.carol.ExpectSilence(1999 * time.Millisecond)
		l.carol.Reply(l.carol.ExpectRequest(sip.Invite), sip.StatusBusyHere)
		l.fails(invite, sip.StatusBusyHere)
	})
}

func TestA503FailsOverToTheNextServer(t *testing.T) {
	run(t, func(l *lab) {
		l.start(home, (*proxy.Relay).Forward)
		l.call("sip:bob@pool.test")
		l.bob.Reply(l.bob.ExpectRequest(sip.Invite), sip.StatusServiceUnavailable)
		l.carol.Reply(l.carol.ExpectRequest(sip.Invite), sip.StatusOK)
		l.alice.ExpectResponse(sip.StatusOK)
	})
}

func TestALargeRequestTriesTCPAndFallsBackToUDP(t *testing.T) {
	for _, want := range []sip.Transport{sip.TCP, sip.UDP} {
		run(t, func(l *lab) {
			l.network.Lose(func(p memnet.Packet) bool { return p.TCP && want == sip.UDP })
			l.start(home, (*proxy.Relay).Forward)
			for _, method := range []sip.Method{sip.Ack, sip.IM} {
				l.alice.Send(home, l.alice.Request(method, l.bob.URI("bob").String(), "Subject: "+strings.Repeat("x", 1300)))
				if req := l.bob.ExpectRequest(method); req.Flow.Transport != want || req.Via().Transport != want.String() {
					l.Errorf("%s came on %s with %s", method, req.Flow, req.Via())
				}
			}
		})
	}
}

func TestStrictRoutersAreServedOnBothSides(t *testing.T) {
	run(t, func(l *lab) {
		l.start(home, (*proxy.Relay).Forward)
		l.alice.Send(home, l.alice.Request(sip.Ack, "sip:192.0.2.1;lr", "Route: <sip:192.0.2.11>, <sip:dan@lab.test>"))
		if req := l.bob.ExpectRequest(sip.Ack); req.RequestURI.String() != "sip:192.0.2.11" || req.Get(sip.HRoute) != "<sip:dan@lab.test>" {
			l.Errorf("got:\n%s", req)
		}
	})
}

func TestOurRouteEntryCountsBeforeARequestURIThatLooksLikeOne(t *testing.T) {
	run(t, func(l *lab) {
		l.start(home, func(r *proxy.Relay) {
			if r.Route().User != "real" {
				l.Errorf("the route is %s", r.Route())
			}
			r.Forward()
		})
		const target = "sip:chosen@192.0.2.1;lr"
		l.alice.Send(home, l.alice.Request(sip.Ack, target, "Route: <sip:real@192.0.2.1;lr>, <sip:192.0.2.11;lr>"))
		if req := l.bob.ExpectRequest(sip.Ack); req.RequestURI.String() != target {
			l.Errorf("got:\n%s", req)
		}
	})
}

func TestUnspecifiedAddressIsNoNextHop(t *testing.T) {
	run(t, func(l *lab) {
		l.start(home, (*proxy.Relay).Forward)
		l.alice.Send(home, l.alice.Request(sip.IM, "sip:dan@0.0.0.0"))
		if resp := l.alice.ExpectResponse(sip.StatusInternalError); !strings.Contains(resp.Get(sip.HWarning), "has no address") {
			l.Errorf("got:\n%s", resp)
		}
	})
}
