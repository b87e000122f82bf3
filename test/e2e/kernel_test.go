package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/internal/uml"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/test/internal/lab"
)

func TestPhonesOnESPCallThroughAPCSCFOnXFRM(t *testing.T) {
	t.Parallel()
	if lab.Binary(t); uml.Inside(t) {
		everySuite(t, backend.XFRM, backend.ESP)
	}
}

func TestPhonesOnXFRMCallThroughAPCSCFOnESP(t *testing.T) {
	t.Parallel()
	if lab.Binary(t); uml.Inside(t) {
		everySuite(t, backend.ESP, backend.XFRM)
	}
}

func TestAPCSCFOnXFRM(t *testing.T) {
	t.Parallel()
	if lab.Binary(t); uml.Inside(t) {
		t.Run("re-authenticates in a call", func(t *testing.T) { reauthenticationInACall(t, backend.XFRM) })
		t.Run("lets a rebooted phone in", func(t *testing.T) { rebootedPhone(t, backend.XFRM) })
		t.Run("crosses a small MTU", func(t *testing.T) { smallMTU(t, backend.XFRM) })
		t.Run("lets nobody else in", func(t *testing.T) { nobodyGetsIn(t, backend.XFRM) })
		t.Run("keeps nothing of 200 cycles", func(t *testing.T) { registrationCycles(t, backend.XFRM) })
	}
}

func TestReauthenticationInACallLosesNoMessage(t *testing.T) {
	t.Parallel()
	reauthenticationInACall(t, backend.ESP)
}

func TestARebootedPhoneGetsInAndDisturbsNothingUntilItHasProvedItself(t *testing.T) {
	t.Parallel()
	rebootedPhone(t, backend.ESP)
}

func TestTwoHundredRegistrationsLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	registrationCycles(t, backend.ESP)
}

func TestLargeMessagesCrossASmallMTU(t *testing.T) {
	t.Parallel()
	smallMTU(t, backend.ESP)
}

// kernel returns the states of host n, and how many policies it has.
func (l *accessLab) kernel(n int) (states []netlink.XfrmState, policies int) {
	l.Helper()
	lab.Must(l, l.hosts[n].Do(func() error {
		list, err1 := netlink.XfrmPolicyList(netlink.FAMILY_ALL)
		all, err2 := netlink.XfrmStateList(netlink.FAMILY_ALL)
		states, policies = all, len(list)
		return errors.Join(err1, err2)
	}))
	return states, policies
}

// idleKernel returns a wait until host n has no state and only the policies that it has now.
func (l *accessLab) idleKernel(n int) (await func()) {
	_, idle := l.kernel(n)
	return func() {
		l.Helper()
		lab.Eventually(l, "the kernel's states and policies to go", func() bool {
			states, policies := l.kernel(n)
			return len(states) == 0 && policies == idle
		})
	}
}

// wantCounted checks that the kernel of host n has counted packets on SAs of a phone's set.
func (l *accessLab) wantCounted(n int, spis ...ipsec.SPI) {
	l.Helper()
	states, _ := l.kernel(n)
	for _, spi := range spis {
		if !slices.ContainsFunc(states, func(s netlink.XfrmState) bool { return s.Spi == int(spi) && s.Statistics.Packets > 0 }) {
			l.Errorf("the kernel has counted no packet with SPI %d", spi)
		}
	}
}

// everySuite checks our ESP against the kernel's, from either end.
func everySuite(t *testing.T, coreMode, phoneMode backend.Mode) {
	l := newAccessLab(t, 2, coreMode, phoneMode, "")
	kernel := map[backend.Mode]int{coreMode: 0, phoneMode: 1}[backend.XFRM]
	awaitIdle := l.idleKernel(kernel)
	for i, suite := range ipsec.Suites() {
		// The sets go sooner after TCP, so that comes last.
		for _, by := range []sip.Transport{sip.UDP, sip.TCP} {
			l.step(fmt.Sprint(strings.ReplaceAll(suite.String(), "/", "+"), " ", by), func(l *accessLab) {
				use := func(c *ue.Config) { c.Suites, c.Transport = []ipsec.Suite{suite}, by }
				options := []func(*ue.Config){use}
				if i%3 == 0 {
					options = append(options, l.onIPv6(1))
				}
				ctx, alice, bob := lab.Context(l), l.registered(1, options...), l.registered(2, use)
				for _, pair := range [][2]*accessPhone{{alice, bob}, {bob, alice}} {
					call, err := pair[0].Call(ctx, l.number(pair[1].n))
					lab.Must(l, err)
					lab.Must(l, call.Hangup(ctx))
				}
				set := alice.Sets()[0]
				if l.wantCounted(kernel, set.Remote.ServerSPI, set.Local.ServerSPI); by == sip.TCP {
					l.wantCounted(kernel, set.Remote.ClientSPI, set.Local.ClientSPI)
				}
				if got := l.inUse(alice); got.Alg+"/"+got.EAlg != suite.String() || got.Traffic.FailedIntegrity+got.Traffic.Replayed != 0 {
					l.Errorf("the set is %+v", got)
				}
				lab.Must(l, alice.Deregister(ctx))
				lab.Must(l, bob.Deregister(ctx))
			})
		}
	}
	awaitIdle()

	l.registered(1)
	if states, _ := l.kernel(kernel); len(states) != 4 {
		t.Fatalf("one set is %d states", len(states))
	}
	status := l.core.Processes["run"].Stop()
	if states, policies := l.kernel(0); status != 0 || len(states)+policies != 0 {
		t.Errorf("SIGTERM gave status %d, and left %d states and %d policies", status, len(states), policies)
	}
}

// reauthenticationInACall keeps both ends of a call talking. T1 is so long that
// no retransmission can hide a loss.
func reauthenticationInACall(t *testing.T, mode backend.Mode) {
	const t1 = 30 * time.Second
	l := newAccessLab(t, 2, mode, backend.ESP, fmt.Sprintf("{core: {t1: %s}, scscf: {registration: {always_authenticate: true}}}", t1))
	for _, by := range []sip.Transport{sip.UDP, sip.TCP} {
		l.step(by.String(), func(l *accessLab) {
			stack := transaction.NewStack(transaction.Options{Timers: transaction.Timers{T1: t1}})
			l.Cleanup(stack.Close)
			patient := func(c *ue.Config) { c.Stack, c.Transport = stack, by }
			alice, bob := l.registered(1, patient), l.registered(2, patient)
			out, err := alice.Call(lab.Context(l), l.number(2))
			lab.Must(l, err)
			in, err := bob.Incoming(lab.Context(l))
			lab.Must(l, err)
			lab.Must(l, in.Established(lab.Context(l)))
			for range 3 {
				before, began := alice.Sets()[0], time.Now()
				l.talkDuring(func() error { return alice.Register(lab.Context(l)) }, out, in)
				if after := l.inUse(alice); after.PCSCF.ServerSPI == before.Remote.ServerSPI || time.Since(began) >= t1 {
					l.Fatalf("after %v the set in use is %+v", time.Since(began), after)
				}
			}
			lab.Must(l, in.Hangup(lab.Context(l)))
			lab.Must(l, out.Ended(lab.Context(l)))
		})
	}
}

// talkDuring sends one INFO after another on each call, until two have followed the event.
func (l *accessLab) talkDuring(event func() error, calls ...*ue.Call) {
	l.Helper()
	ctx, over, results := lab.Context(l), make(chan struct{}), make(chan error)
	for _, call := range calls {
		go func() {
			var err error
			for after := 0; after < 2 && err == nil; {
				select {
				case <-over:
					after++
				default:
				}
				_, err = call.Do(ctx, sip.Info, nil)
			}
			results <- err
		}()
	}
	err := event()
	close(over)
	for range calls {
		err = errors.Join(err, <-results)
	}
	lab.Must(l, err)
}

func rebootedPhone(t *testing.T, mode backend.Mode) {
	l := newAccessLab(t, 2, mode, backend.ESP, "")
	for _, by := range []sip.Transport{sip.UDP, sip.TCP} {
		l.step(by.String(), func(l *accessLab) {
			use := func(c *ue.Config) { c.Transport = by }
			alice, bob := l.registered(1, use), l.registered(2)
			old, unchanged := alice.Sets()[0], l.standing()

			peer := l.peer(1, 5070)
			offer := "Security-Client: " + ipsec.Offer{Suite: old.Suite, Endpoint: old.Local}.Format(0)
			peer.Send(l.port(5060), guarded{accessLab: l}.registerAs(peer, 1, `nonce="",response=""`, "Contact: "+peer.URI("").Bracketed(), offer))
			peer.ExpectResponse(sip.StatusUnauthorized)
			l.deliver(alice, bob, "the set in use stands")
			l.deliver(bob, alice, "both ways")
			unchanged(l)

			for range 3 {
				alice = l.reboot(alice, use, func(c *ue.Config) { c.FirstOffer = old.Local })
				l.deliver(bob, alice, "welcome back")
				l.deliver(alice, bob, "thank you")
				if sets := l.sets("temporary", "new", "old"); len(sets) != 2 || ipsec.Endpoint(l.inUse(alice).UE) != old.Local {
					l.Fatalf("the sets are %+v", sets)
				}
			}
		})
	}
}

// reboot waits for the phone's ports, which a process that another test is just
// starting may hold for a moment.
func (l *accessLab) reboot(p *accessPhone, options ...func(*ue.Config)) *accessPhone {
	l.Helper()
	var err error
	lab.Eventually(l, "the phone's ports", func() bool {
		if p.Phone != nil {
			p.Vanish()
		}
		if p, err = l.switchOn(p.n, options...); err == nil {
			err = p.Register(lab.Context(l))
		}
		return !errors.Is(err, syscall.EADDRINUSE)
	})
	lab.Must(l, err)
	return p
}

func registrationCycles(t *testing.T, mode backend.Mode) {
	l := newAccessLab(t, 1, mode, backend.ESP, "core: {t1: 250ms}")
	awaitIdle, sim := l.idleKernel(0), ue.NewSIM(lab.Milenage())
	idle := l.core.Status()[0]
	for _, by := range []sip.Transport{sip.UDP, sip.TCP} {
		phone := l.phone(1, func(c *ue.Config) { c.SIM, c.Transport = sim, by })
		for range 100 {
			lab.Must(t, phone.Register(lab.Context(t)))
			lab.Must(t, phone.Deregister(lab.Context(t)))
		}
		phone.Vanish()
	}
	awaitIdle()
	const spare = 20 // for the connections that ask
	lab.Eventually(t, "the core to be idle", func() bool {
		time.Sleep(time.Second)
		s := l.core.Status()[0]
		return s.SASets+s.Registrations+s.Dialogs+s.Transactions == 0 && s.Goroutines <= idle.Goroutines+spare
	})
}

// smallMTU needs fragments for UDP, and none for TCP, whose MSS leaves room for ESP.
func smallMTU(t *testing.T, mode backend.Mode) {
	const mtu = 1280
	l := newAccessLab(t, 2, mode, backend.ESP, "")
	for _, host := range l.hosts {
		lab.Must(t, host.Do(func() error {
			links, err := netlink.LinkList()
			for _, link := range links {
				if link.Type() == "veth" || link.Type() == "bridge" {
					err = errors.Join(err, netlink.LinkSetMTU(link, mtu))
				}
			}
			return err
		}))
	}
	for _, by := range []sip.Transport{sip.UDP, sip.TCP} {
		l.step(by.String(), func(l *accessLab) {
			use := func(c *ue.Config) { c.Transport = by }
			alice, bob := l.registered(1, use), l.registered(2, use, l.onIPv6(2))
			stop := netlabtest.Tap(l, l.hosts[1].Link)
			l.deliver(alice, bob, strings.Repeat("four", 2000))
			l.deliver(bob, alice, strings.Repeat("six ", 2000))
			if fragments := slices.ContainsFunc(stop(), func(p netlabtest.Packet) bool { return p.Fragment }); fragments != (by == sip.UDP) {
				l.Errorf("fragments: %v", fragments)
			}
		})
	}
}
