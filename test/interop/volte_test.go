package interop

import (
	"slices"
	"testing"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/test/internal/lab"
)

func TestSIPpRunsTheVoLTEFlowOnBothEnds(t *testing.T) {
	t.Parallel()
	holdAndResume := []struct {
		CSeq, Version int
		Offer, Answer string
	}{{4, 3, "a=sendonly", "a=recvonly"}, {5, 4, "a=sendrecv", "a=sendrecv"}}
	subscription := []struct {
		Expires int
		State   string
	}{{600, "active;expires=600"}, {0, "terminated;reason=timeout"}}

	for name, transport := range map[string]string{"UDP": "u1", "TCP": "t1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
				hosts := netlabtest.Subnet(t, 3)
				core := clearCore(t, hosts[0], layout)
				phone := func(host netlabtest.Host, imsi, msisdn string) sippPhone {
					p := sippSIM(core, imsi, msisdn).at(host.Namespace, lab.SIP(host.IPv4), lab.SIP(hosts[0].IPv4))
					p.transport = transport
					p.register(t, 200, 600)
					return p
				}
				alice, bob := phone(hosts[1], "001010000000001", "+15550100001"), phone(hosts[2], "001010000000002", "+15550100002")
				play := func(client, server string, steps any) {
					far := bob.play(t, render(t, server, steps), "-m", "1")
					succeeds(t, alice.play(t, render(t, client, steps), "-m", "1", "-key", "target", "tel:+15550100002", alice.proxy.String()))
					succeeds(t, far)
				}
				play("volte/caller.xml", "volte/callee.xml", holdAndResume)
				play("volte/subscriber.xml", "volte/notifier.xml", subscription)
				noDialogIsLeft(t, core)
			})
		})
	}
}

func noDialogIsLeft(t *testing.T, core *lab.Core) {
	t.Helper()
	lab.Eventually(t, "the dialogs to end", func() bool {
		return !slices.ContainsFunc(core.Status(), func(s admin.Status) bool { return s.Dialogs != 0 })
	})
}
