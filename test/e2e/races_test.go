package e2e

import (
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/test/internal/lab"
)

// dropper makes a host lose some of the packets that reach it from others.
type dropper struct {
	t    *testing.T
	host netlabtest.Host
}

func dropAt(t *testing.T, host netlabtest.Host, match string) dropper {
	t.Helper()
	d := dropper{t, host}
	d.nft(`table ip loss { chain in { type filter hook input priority 0; iifname != "lo" ` + match + ` counter drop; }; }`)
	return d
}

func (d dropper) nft(command string) string {
	d.t.Helper()
	p := lab.Start(d.t, d.host.Namespace, exec.Command(testenv.Peer(d.t, "nft"), command))
	if p.Wait() != 0 {
		d.t.Fatalf("nft failed: %s", p.Output())
	}
	return p.Stdout()
}

var someDropped = regexp.MustCompile(`counter packets [1-9]`)

func (d dropper) hasDropped() bool { return someDropped.MatchString(d.nft("list table ip loss")) }
func (d dropper) stop()            { d.nft("delete table ip loss") }

// everyMessage spares the bare acknowledgements of TCP.
const everyMessage = "meta length > 200"

// raceTrack is a core on which Alice calls Bob, who has one phone, and Carol, who has two.
type raceTrack struct {
	operator
	hosts      []netlabtest.Host
	alice, bob *ue.Phone
	carol      [2]*ue.Phone
	ledger     callLedger
}

const bobsNumber, carolsNumber = "+15550100002", "+15550100003"

// The three cases share a core, since each would wait 64*T1 for it to fall idle.
func TestRacesAndLossLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		r := &raceTrack{hosts: netlabtest.Subnet(t, 5), ledger: callLedger{}}
		r.operator = startOperator(t, r.hosts[0], layout, lab.Domain, "core: {t1: 200ms}")
		stack := transaction.NewStack(transaction.Options{Timers: transaction.Timers{T1: 200 * time.Millisecond}})
		t.Cleanup(stack.Close)
		phone := func(host int, config ue.Config) *ue.Phone {
			config.Stack = stack
			return switchOn(t, r.hosts[host], config)
		}
		// One call opens the connections between the roles, which stay.
		r.alice, r.bob = phone(1, r.subscribe("+15550100001")), phone(2, r.subscribe(bobsNumber))
		out, in := putThrough(t, r.alice, r.bob, bobsNumber)
		putDown(t, in, out)
		r.ledger.expect(out, "200 callee")
		idle := r.load().goroutines

		r.AddUser("carol", "--msisdn", carolsNumber)
		for i := range r.carol {
			host := r.hosts[3+i]
			r.carol[i] = lab.Registered(t, host.Namespace, ue.Config{
				IMPI: "carol@" + lab.Domain, Password: lab.Password, PCSCF: lab.SIP(r.host.IPv4), Local: host.IPv4, Stack: stack,
				Instance: fmt.Sprint("urn:uuid:00000000-0000-1000-8000-00000000000", i), RegID: 1,
			})
		}
		r.cancelCrossesTheAnswer(t)
		r.twoForksAnswerAtOnce(t)
		r.oneInTenPacketsIsLost(t)
		if left := r.load(); left.dialogs != 0 {
			t.Errorf("%d dialogs are left", left.dialogs)
		}

		for _, p := range r.carol {
			p.Vanish()
		}
		lab.Eventually(t, "no transaction or goroutine to be left", func() bool {
			time.Sleep(100 * time.Millisecond)
			left := r.load()
			return left.transactions == 0 && left.goroutines <= idle
		})
		r.audit(t, r.ledger)
	})
}

type coreLoad struct{ dialogs, transactions, goroutines int }

func (o operator) load() (sum coreLoad) {
	for _, s := range o.Status() {
		sum = coreLoad{sum.dialogs + s.Dialogs, sum.transactions + s.Transactions, sum.goroutines + s.Goroutines}
	}
	return sum
}

func (r *raceTrack) cancelCrossesTheAnswer(t *testing.T) {
	ctx := lab.Context(t)
	out, in := ringUp(t, r.alice, r.bob, bobsNumber)
	deaf := dropAt(t, r.hosts[2], everyMessage)
	_ = out.Cancel(noWait())
	lab.Eventually(t, "the CANCEL to have left the core", deaf.hasDropped)
	_ = in.Answer(noWait())
	deaf.stop()

	if err := in.Ended(ctx); err != nil || len(requestsIn(in, sip.Bye)) != 1 {
		t.Errorf("the callee, who had answered, got %s and ended with %v", narrate(in), err)
	}
	lab.Must(t, out.Cancel(ctx))
	r.ledger.expect(out, "200 caller")
}

func (r *raceTrack) twoForksAnswerAtOnce(t *testing.T) {
	ctx := lab.Context(t)
	out, first := ringUp(t, r.alice, r.carol[0], carolsNumber)
	second, err := r.carol[1].Incoming(ctx)
	lab.Must(t, err)
	deaf := dropAt(t, r.hosts[4], everyMessage)
	lab.Must(t, first.Answer(ctx))
	lab.Eventually(t, "the CANCEL to have left the core", deaf.hasDropped)
	_ = second.Answer(noWait())
	deaf.stop()

	if err := second.Ended(ctx); err != nil || len(requestsIn(second, sip.Bye)) != 1 {
		t.Errorf("the phone that lost got %s and ended with %v", narrate(second), err)
	}
	lab.Must(t, out.Hold(ctx))
	if !first.Held() {
		t.Error("the call did not go on with the phone that won")
	}
	putDown(t, first, out)
	r.ledger.expect(out, "200 callee")
}

func (r *raceTrack) oneInTenPacketsIsLost(t *testing.T) {
	const calls = 12
	var losses []dropper
	for _, host := range r.hosts[:3] {
		losses = append(losses, dropAt(t, host, "numgen inc mod 10 == 0"))
	}
	ctx := lab.Context(t)
	var ends sync.WaitGroup
	check := func(err error) bool {
		if err != nil {
			t.Error(err)
		}
		return err == nil
	}
	for range calls {
		out, err := r.alice.Dial(bobsNumber)
		lab.Must(t, err)
		r.ledger.expect(out, "200 caller")
		ends.Go(func() {
			_ = check(out.Established(ctx)) && check(out.Hold(ctx)) && check(out.Resume(ctx)) && check(out.Hangup(ctx))
		})
		ends.Go(func() {
			in, err := r.bob.Incoming(ctx)
			_ = check(err) && check(in.Answer(ctx)) && check(in.Ended(ctx))
		})
	}
	ends.Wait()
	if slices.ContainsFunc(losses, func(d dropper) bool { return !d.hasDropped() }) {
		t.Error("a host has lost no packet")
	}
	for _, d := range losses {
		d.stop()
	}
}
