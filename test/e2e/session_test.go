package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/test/internal/lab"
)

// narrate lists what a call has received: methods, and statuses other than 100.
func narrate(call *ue.Call) string {
	var steps []string
	for _, m := range call.Received() {
		if m.IsRequest() {
			steps = append(steps, string(m.Method))
		} else if m.Status != sip.StatusTrying {
			steps = append(steps, fmt.Sprintf("%d", m.Status))
		}
	}
	return strings.Join(slices.Compact(steps), " ") // a slow machine brings retransmissions
}

func TestVoLTEFlowRunsOverIPsec(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		hosts, ctx := netlabtest.Subnet(t, 3), lab.Context(t)
		core := startOperator(t, hosts[0], layout, lab.Domain, "")
		alice, bob := switchOn(t, hosts[1], core.subscribe("+15550100001")), switchOn(t, hosts[2], core.subscribe("+15550100002"))
		captured := netlabtest.Tap(t, hosts[2].Link)

		out, in := putThrough(t, alice, bob, "tel:+15550100002")
		if got := narrate(out) + ", " + narrate(in); got != "183 180 200, PRACK UPDATE ACK" {
			t.Errorf("the call was set up by %s", got)
		}
		if in.Invite().Body() != out.Invite().Body() || !strings.Contains(in.Invite().Body(), "a=des:qos") {
			t.Errorf("the offer arrived as\n%s", in.Invite().Body())
		}
		for _, ends := range [][2]*ue.Call{{out, in}, {in, out}} {
			lab.Must(t, ends[0].Hold(ctx))
			held := ends[1].Held()
			lab.Must(t, ends[0].Resume(ctx))
			if !held || ends[1].Held() {
				t.Errorf("held is %v after hold and %v after resume", held, ends[1].Held())
			}
		}
		burstPassesUntouched(t, out, in)
		burstPassesUntouched(t, in, out)
		putDown(t, out, in)

		packets := captured()
		netlabtest.LastESP(t, packets, hosts[0].IPv4)
		for _, p := range packets {
			if p.From.Port() != 0 {
				t.Errorf("clear text from %s to %s", p.From, p.To)
			}
		}
	})
}

// burstPassesUntouched sends requests without waiting for their responses.
func burstPassesUntouched(t *testing.T, from, to *ue.Call) {
	t.Helper()
	const rounds = 5
	kinds := []struct {
		method  sip.Method
		headers map[string]string
	}{
		{sip.Info, map[string]string{"Info-Package": "g.3gpp.ussd"}},
		{sip.Refer, map[string]string{"Refer-To": "<sip:carol@far.test?Replaces=a%40b%3Bto-tag%3D1>", "Refer-Sub": "false"}},
		{sip.Notify, map[string]string{"Event": "conference ;id=7", "Subscription-State": "active;expires=60"}},
	}
	before := len(to.Received())
	for i := range rounds * len(kinds) {
		kind := kinds[i%len(kinds)]
		_, _ = from.Do(noWait(), kind.method, func(req *sip.Message) {
			for name, value := range kind.headers {
				req.AddNamed(name, value)
			}
			req.SetBody("application/octet-stream", fmt.Sprint("\x00\xff\r\n", i))
		})
	}
	var got []*sip.Message
	lab.Eventually(t, "the burst", func() bool {
		got = slices.DeleteFunc(to.Received()[before:], func(m *sip.Message) bool { return !m.IsRequest() || m.Method == sip.Ack })
		return len(got) >= rounds*len(kinds)
	})
	for i, req := range got {
		kind := kinds[i%len(kinds)]
		intact := req.Method == kind.method && req.Body() == fmt.Sprint("\x00\xff\r\n", i)
		for name, value := range kind.headers {
			intact = intact && slices.Equal(slices.Collect(req.Named(name)), []string{value})
		}
		if !intact {
			t.Fatalf("request %d arrived as\n%s", i, req)
		}
	}
}

func TestDigestPhonesAnswerAChallengeToEachRequest(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		hosts := netlabtest.Subnet(t, 3)
		core := startOperator(t, hosts[0], layout, lab.Domain, "scscf: {sessions: {challenge_digest_users: true}}")
		phone := func(host netlabtest.Host, name string) *ue.Phone {
			core.AddUser(name)
			return lab.Registered(t, host.Namespace, ue.Config{
				IMPI: name + "@" + lab.Domain, Password: lab.Password, PCSCF: lab.SIP(hosts[0].IPv4), Local: host.IPv4, Preconditions: true,
			})
		}
		alice, bob := phone(hosts[1], "alice"), phone(hosts[2], "bob")
		out, in := putThrough(t, alice, bob, "bob")
		lab.Must(t, out.Hold(lab.Context(t)))
		putDown(t, in, out)

		var challenged []string
		for _, m := range append(alice.Received(), bob.Received()...) {
			if m.Status == sip.StatusProxyAuthRequired {
				challenged = append(challenged, string(m.CSeq().Method))
			} else if m.Has(sip.HProxyAuthorization) {
				t.Errorf("credentials reached the far end:\n%s", m)
			}
		}
		if got := strings.Join(challenged, " "); got != "INVITE PRACK UPDATE INVITE BYE" {
			t.Errorf("challenged were %s", got)
		}
		core.audit(t, callLedger{out.Invite().CallID(): "200 callee"})
	})
}
