package ue_test

import (
	"crypto/tls"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/config"
	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/internal/core"
	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/sip"
)

// Two phones share a back end. Each refresh draws a challenge, and one falls in the call.
func TestADayWithTheRealCore(t *testing.T) {
	for name, configure := range map[string]func(*ue.Config){
		"IPsec":         func(*ue.Config) {},
		"IPsec on UDP":  func(c *ue.Config) { c.Transport = sip.UDP },
		"IPsec on TCP":  func(c *ue.Config) { c.Transport = sip.TCP },
		"stale SQN":     func(c *ue.Config) { c.SIM.SetSQN(1 << 30) },
		"GRUU and flow": func(c *ue.Config) { c.Instance, c.RegID, c.GRUU = "urn:gsma:imei:35000000-000001-0", 1, true },
		"AKAv2 on TLS": func(c *ue.Config) {
			c.IPsec, c.Transport, c.TLS = nil, sip.TLS, &tls.Config{InsecureSkipVerify: true}
			c.PCSCF = netip.AddrPortFrom(c.PCSCF.Addr(), 5061)
		},
		"digest":        withPassword,
		"digest on TCP": func(c *ue.Config) { withPassword(c); c.Transport = sip.TCP },
	} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { dayWithTheRealCore(t, configure) }) })
	}
}

func dayWithTheRealCore(t *testing.T, configure func(*ue.Config)) {
	wire := memnet.New()
	n := &network{T: t, ctx: t.Context(), phoneSAs: wire.NewBackend(), sas: wire.NewBackend()}
	settings, pcscf := config.Default(), netip.MustParseAddrPort("10.0.0.1:5060")
	settings.Domain, settings.Data, settings.Admin, settings.Listen = "ims.test", "", config.Off, []config.IP{{Addr: pcscf.Addr()}}
	settings.SCSCF.Registration.AlwaysAuthenticate, settings.SCSCF.Sessions.ChallengeDigestUsers = true, true
	ims, err := core.Start(core.Options{Config: settings, Role: control.All, Network: wire, Backend: n.sas})
	n.ok(err)
	defer func() { n.ok(ims.Close()) }()
	phone := func(name, number, addr string) *ue.Phone {
		c := ue.Config{
			IMPI: name + "@ims.test", SIM: ue.NewSIM(keys), PCSCF: pcscf, Local: netip.MustParseAddr(addr),
			Network: wire, IPsec: n.phoneSAs, RegEvent: true, Preconditions: true,
		}
		configure(&c)
		subscriber := hss.Subscriber{IMPI: c.IMPI, MSISDNs: []string{number}, Password: hss.Password(c.Password)}
		if c.SIM != nil {
			subscriber.SIM = &hss.SIM{K: aka.Key{1}, OPc: aka.Key{2}}
		}
		n.ok(ims.HSS.Add(n.ctx, subscriber))
		p, err := ue.New(c)
		n.ok(err)
		t.Cleanup(p.Vanish)
		n.ok(p.Register(n.ctx))
		return p
	}
	alice, bob := phone("alice", "+15550100001", "10.0.0.2"), phone("bob", "+15550100002", "10.0.0.3")

	out, err := alice.Dial("+15550100002")
	n.ok(err)
	n.ok(out.Ringing(n.ctx))
	in, err := bob.Incoming(n.ctx)
	n.ok(err)
	n.ok(in.Answer(n.ctx))
	n.ok(out.Hold(n.ctx))
	n.ok(alice.Register(n.ctx))
	n.ok(bob.Register(n.ctx))
	n.ok(out.Resume(n.ctx))
	time.Sleep(time.Minute)
	n.ok(in.Hangup(n.ctx))
	n.ok(out.Ended(n.ctx))

	time.Sleep(24 * time.Hour)
	n.ok(bob.SendMessage(n.ctx, "alice", "still there?"))
	message, err := alice.NextMessage(n.ctx)
	n.ok(err)
	same(n, "the text", message.Text, "still there?")
	n.ok(alice.Close())
	n.ok(bob.Close())
	n.holds(0)
	time.Sleep(2 * time.Minute)
	same(n, "the P-CSCF's number of SA sets", len(n.sas.Sets()), 0)
	same(n, "the core's number of transactions", ims.Stack.Transactions(), 0)
}
