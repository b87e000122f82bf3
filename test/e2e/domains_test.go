package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/test/internal/lab"
)

// interconnectZone has NAPTR for one domain and only SRV for the other. Nothing
// listens on the first server of west.test.
const interconnectZone = `$TTL 60
west.test.           NAPTR 10 1 "s" "SIP+D2T" "" _sip._tcp.west.test.
_sip._tcp.west.test. SRV 10 0 4999 icscf.west.test.
_sip._tcp.west.test. SRV 20 0 4060 icscf.west.test.
icscf.west.test.     A 192.0.2.1
_sip._udp.east.test. SRV 10 0 4060 icscf.east.test.
icscf.east.test.     A 192.0.2.2
1.0.0.0.0.1.0.5.5.5.1.e164.test. NAPTR 10 1 "u" "E2U+sip" "!^(.*)$!sip:\\1@west.test!" .
2.0.0.0.0.2.0.5.5.5.1.e164.test. NAPTR 10 1 "u" "E2U+sip" "!^(.*)$!sip:\\1@east.test!" .
`

// serveZone runs a name server on a host until the test ends.
func serveZone(t *testing.T, host netlabtest.Host, zone string) {
	t.Helper()
	var records []dns.RR
	parser := dns.NewZoneParser(strings.NewReader(zone), ".", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		records = append(records, rr)
	}
	lab.Must(t, parser.Err())
	started := make(chan struct{})
	server := &dns.Server{NotifyStartedFunc: func() { close(started) }, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		q, reply := query.Question[0], new(dns.Msg).SetReply(query)
		for _, rr := range records {
			if h := rr.Header(); h.Name == q.Name && h.Rrtype == q.Qtype {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		_ = w.WriteMsg(reply) // the core would ask again
	})}
	lab.Must(t, host.Do(func() (err error) {
		server.PacketConn, err = net.ListenPacket("udp", host.IPv4.String()+":53")
		return err
	}))
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { lab.Must(t, server.Shutdown()) })
}

func TestTwoDomainsCallEachOther(t *testing.T) {
	t.Parallel()
	// The arguments are the other side's domain, number prefix and address.
	for name, routing := range map[string]string{
		"static": `scscf: {routing: {domains: [{domain: %[1]s, via: ["sip:%[3]s:4060"]}], numbers: [{prefix: "%[2]s", domain: %[1]s}]}}`,
		"DNS":    "scscf: {routing: {enum: [e164.test]}} # %s %s %s\ndns: {servers: [192.0.2.3]}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
				hosts := netlabtest.Subnet(t, 4)
				serveZone(t, hosts[2], interconnectZone)
				start := func(own, other netlabtest.Host, domain, otherDomain, otherPrefix string) operator {
					peering := fmt.Sprintf("core: {address: %s, peers: [%s]}\n", own.IPv4, other.IPv4)
					return startOperator(t, own, layout, domain, peering+fmt.Sprintf(routing, otherDomain, otherPrefix, other.IPv4))
				}
				west, east := start(hosts[0], hosts[1], "west.test", "east.test", "+155502"), start(hosts[1], hosts[0], "east.test", "west.test", "+155501")
				alice, bob := switchOn(t, hosts[2], west.subscribe("+15550100001")), switchOn(t, hosts[3], east.subscribe("+15550200002"))

				ledger := callLedger{}
				callAcross(t, ledger, alice, bob, "sip:+15550100001@west.test", "sip:001015550200002@east.test", "tel:+15550200002")
				callAcross(t, ledger, bob, alice, "sip:+15550200002@east.test", "sip:+15550100001@west.test", "tel:+15550100001")
				if err := alice.SendMessage(lab.Context(t), "nobody@east.test", "hello"); ue.StatusOf(err) != sip.StatusNotFound {
					t.Errorf("an unknown user of the other domain gave %v", err)
				}
				west.audit(t, ledger)
				east.audit(t, ledger)
			})
		})
	}
}

// callAcross calls by URI and hangs up, and then by number for the callee to hang up.
func callAcross(t *testing.T, ledger callLedger, caller, callee *ue.Phone, identity, uri, number string) {
	t.Helper()
	out, in := putThrough(t, caller, callee, uri)
	if in.Peer().AOR() != identity || !in.Invite().Has(sip.HPAssertedIdentity) {
		t.Errorf("the call is not asserted to be from %s:\n%s", identity, in.Invite())
	}
	putDown(t, out, in)
	ledger.expect(out, "200 caller")

	out, in = putThrough(t, caller, callee, number)
	lab.Must(t, in.Hold(lab.Context(t)))
	putDown(t, in, out)
	ledger.expect(out, "200 callee")
}

func TestTrunkThatIsNoPeerCanHangUp(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		hosts, ctx := netlabtest.Subnet(t, 3), lab.Context(t)
		core := startOperator(t, hosts[0], layout, lab.Domain, `
core: {address: 192.0.2.1}
scscf: {routing: {numbers: [{prefix: "+44", via: ["sip:192.0.2.3;transport=tcp"]}]}}`)
		alice, trunk := switchOn(t, hosts[1], core.subscribe("+15550100001")), siptest.NewPeer(t, hosts[2].System(), "192.0.2.3:5060")
		trunk.Wait = lab.Patience

		call, err := alice.Dial("+442079460000")
		lab.Must(t, err)
		invite := trunk.ExpectRequest(sip.Invite)
		dialog, err := sip.AcceptDialog(invite, trunk.Reply(invite, sip.StatusOK, "Contact: <sip:192.0.2.3;transport=tcp>"))
		lab.Must(t, err)
		trunk.ExpectRequest(sip.Ack)
		scscf, err := sip.ParseAddress(dialog.Routes[0])
		lab.Must(t, err)
		addr, _ := scscf.URI.AddrPort()
		trunk.SendBy(sip.TCP, addr, dialog.Request(sip.Bye))
		trunk.ExpectResponse(sip.StatusOK)
		lab.Must(t, call.Ended(ctx))
		core.audit(t, callLedger{invite.CallID(): "200 callee"})
	})
}
