package interop

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/test/internal/lab"
)

// What each server adds to an INVITE that it has seen.
const (
	signedByProxy = "kamailio <sip:alice@" + lab.Domain + ">;sescase=orig;regstate=reg"
	signedByB2BUA = "sipgo <sip:bob@" + lab.Domain + ">;sescase=term;regstate=reg"
)

// serviceChain has Kamailio serve Alice as she calls, and a B2BUA serve Bob as he is called.
type serviceChain struct {
	core         *lab.Core
	proxy, b2bua *lab.Process
	alice, bob   *ue.Phone
}

func startServiceChain(t *testing.T, layout lab.Layout, handling string) serviceChain {
	hosts := netlabtest.Subnet(t, 4)
	c := serviceChain{
		core:  lab.StartCore(t, hosts[0].Namespace, layout, "listen: [192.0.2.1]\ncore: {address: 192.0.2.1, peers: [192.0.2.2/31]}"),
		proxy: lab.Kamailio(t, hosts[1].Namespace, 5060, render(t, "appserver/kamailio.cfg", hosts[1].IPv4), nil),
		b2bua: startB2BUA(t, hosts[2]),
	}
	profile := filepath.Join(t.TempDir(), "profile.yaml")
	lab.Must(t, os.WriteFile(profile, []byte(render(t, "appserver/profile.yaml", map[string]string{
		"Proxy": hosts[1].IPv4.String(), "B2BUA": hosts[2].IPv4.String(), "Handling": handling,
	})), 0o600))
	c.core.Run("subscriber", "profile", "set", "services", profile)
	phone := func(name string) *ue.Phone {
		c.core.AddUser(name, "--profile", "services")
		return lab.Registered(t, hosts[3].Namespace, ue.Config{
			IMPI: name + "@" + lab.Domain, Password: lab.Password, PCSCF: lab.SIP(hosts[0].IPv4), Local: hosts[3].IPv4, AutoAnswer: true,
		})
	}
	c.alice, c.bob = phone("alice"), phone("bob")
	return c
}

// connect sets up a call that the servers must have signed, in that order.
func (c serviceChain) connect(t *testing.T, signatures ...string) (out, in *ue.Call) {
	t.Helper()
	ctx := lab.Context(t)
	out, err := c.alice.Call(ctx, "bob")
	lab.Must(t, err)
	in, err = c.bob.Incoming(ctx)
	lab.Must(t, err)
	lab.Must(t, in.Established(ctx))
	invite := in.Invite()
	if !slices.Equal(slices.Collect(invite.Named("X-Served")), signatures) || in.Peer().User != "alice" || invite.Has(sip.HPServedUser) ||
		slices.Contains(signatures, signedByB2BUA) == (invite.CallID() == out.Invite().CallID()) {
		t.Errorf("want the signatures %q, got\n%s", signatures, invite)
	}
	return out, in
}

func (c serviceChain) hangUp(t *testing.T, by, other *ue.Call) {
	t.Helper()
	lab.Must(t, by.Hangup(lab.Context(t)))
	lab.Must(t, other.Ended(lab.Context(t)))
	noDialogIsLeft(t, c.core)
}

func (c serviceChain) wantRecords(t *testing.T, want int) {
	t.Helper()
	noDialogIsLeft(t, c.core)
	for _, p := range c.core.Processes {
		p.Stop()
	}
	text, err := os.ReadFile(filepath.Join(c.core.Data, "calls.jsonl"))
	if strings.Count(string(text), "\n") != want {
		t.Errorf("want %d call records, got %v\n%s", want, err, text)
	}
}

func TestCallCrossesKamailioAndAB2BUAAndGoesOnWithoutThem(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		c := startServiceChain(t, layout, "continue")
		out, in := c.connect(t, signedByProxy, signedByB2BUA)
		c.hangUp(t, out, in)
		out, in = c.connect(t, signedByProxy, signedByB2BUA)
		c.hangUp(t, in, out)

		out, in = c.connect(t, signedByProxy, signedByB2BUA)
		c.core.Run("call", "release", out.Invite().CallID())
		lab.Must(t, out.Ended(lab.Context(t)))
		lab.Must(t, in.Ended(lab.Context(t)))
		noDialogIsLeft(t, c.core)

		c.proxy.Kill()
		out, in = c.connect(t, signedByB2BUA)
		c.hangUp(t, out, in)
		c.b2bua.Kill()
		out, in = c.connect(t)
		c.hangUp(t, out, in)
		c.wantRecords(t, 5)
	})
}

func TestDeadServerEndsTheCallIfItsCriterionSaysSo(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		c := startServiceChain(t, layout, "terminate")
		out, in := c.connect(t, signedByProxy, signedByB2BUA)
		c.hangUp(t, out, in)

		for _, dead := range []struct {
			*lab.Process
			name string
		}{{c.b2bua, "sip:192.0.2.3"}, {c.proxy, "sip:192.0.2.2"}} {
			dead.Kill()
			_, err := c.alice.Call(lab.Context(t), "bob")
			if ue.StatusOf(err) != sip.StatusRequestTimeout || !strings.Contains(err.Error(), "application server "+dead.name) {
				t.Errorf("without %s the call gave %v", dead.name, err)
			}
		}
		if calls := c.bob.Calls(); len(calls) != 0 {
			t.Errorf("Bob got %d calls", len(calls))
		}
		c.wantRecords(t, 3)
	})
}
