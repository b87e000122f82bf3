package interop

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"text/template"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/test/internal/lab"
)

// SIPp reads AKA parameters as scenario text, in which "[" and NUL are special.
// That rules out the K of test set 1 and the usual AMF, 8000.
const (
	sippK   = "sipp-secret-K-16"
	sippOP  = "sipp-operator-OP"
	sippAMF = "AM"
)

// render fills in a template from testdata.
func render(t *testing.T, name string, data any) string {
	t.Helper()
	parsed, err := template.ParseFiles(filepath.Join("testdata", name))
	lab.Must(t, err)
	var text strings.Builder
	lab.Must(t, parsed.Execute(&text, data))
	return text.String()
}

// sippPhone is a user whom SIPp plays, with one run for each step.
type sippPhone struct {
	User        string
	Algorithm   string // of the challenge
	Credentials string // for SIPp's authentication keyword
	NamesItself bool   // the first REGISTER has an Authorization header
	Headers     []string

	ns        *netlab.Namespace
	local     netip.AddrPort
	proxy     netip.AddrPort
	transport string // SIPp's name for it; the default is UDP
}

func sippSIM(core *lab.Core, imsi, msisdn string) sippPhone {
	hexOf := func(s string) string { return hex.EncodeToString([]byte(s)) }
	core.Run("subscriber", "add", "--imsi", imsi, "--msisdn", msisdn, "--k", hexOf(sippK), "--op", hexOf(sippOP), "--amf", hexOf(sippAMF))
	return sippPhone{
		User: imsi, Algorithm: "AKAv1-MD5", NamesItself: true,
		Credentials: fmt.Sprintf("username=%s@%s aka_K=%s aka_OP=%s aka_AMF=%s", imsi, lab.Domain, sippK, sippOP, sippAMF),
	}
}

func sippUser(core *lab.Core, name string) sippPhone {
	core.AddUser(name)
	return sippPhone{User: name, Algorithm: "MD5", Credentials: "username=" + name + " password=" + lab.Password}
}

func (p sippPhone) at(ns *netlab.Namespace, local, proxy netip.AddrPort) sippPhone {
	p.ns, p.local, p.proxy = ns, local, proxy
	return p
}

func (p sippPhone) play(t *testing.T, scenario string, args ...string) *lab.Process {
	t.Helper()
	common := []string{"-s", p.User, "-key", "domain", lab.Domain, "-auth_uri", lab.Domain, "-t", cmp.Or(p.transport, "u1"), "-r", "200"}
	return lab.SIPp(t, p.ns, p.local, scenario, slices.Concat(common, args)...)
}

func (p sippPhone) registerScenario(t *testing.T, status int, expiries ...int) string {
	t.Helper()
	return render(t, "sipp/register.xml", struct {
		sippPhone
		Status   int
		Expiries []int
	}{p, status, expiries})
}

// register asks for each expiry in turn, and expects status after each challenge.
func (p sippPhone) register(t *testing.T, status int, expiries ...int) {
	t.Helper()
	succeeds(t, p.play(t, p.registerScenario(t, status, expiries...), "-m", "1", p.proxy.String()))
}

// call completes a few calls to callee, who must be told the identity asserted.
func (p sippPhone) call(t *testing.T, callee sippPhone, target, asserted string) {
	t.Helper()
	const calls = "3"
	answering := callee.play(t, render(t, "sipp/answer.xml", struct{ Caller string }{asserted}), "-m", calls)
	succeeds(t, p.play(t, render(t, "sipp/call.xml", nil), "-m", calls, "-key", "target", target, p.proxy.String()))
	succeeds(t, answering)
}

func succeeds(t *testing.T, p *lab.Process) {
	t.Helper()
	if status := p.Wait(); status != 0 {
		t.Fatalf("the peer exited with %d", status)
	}
}

// expectRegistered compares the registrations with "user scheme" pairs.
func expectRegistered(t *testing.T, core *lab.Core, want ...string) {
	t.Helper()
	var got []string
	for _, r := range lab.List[admin.Registration](core, "registration") {
		user, _, _ := strings.Cut(r.IMPI, "@")
		got = append(got, user+" "+r.Scheme)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("registered are %q, want %q", got, want)
	}
}

func clearCore(t *testing.T, host netlabtest.Host, layout lab.Layout) *lab.Core {
	t.Helper()
	return lab.StartCore(t, host.Namespace, layout, "", "--ipsec", "off", "--listen", host.IPv4.String(), "--listen", host.IPv6.String())
}

func TestSIPpRegistersWithAKAAndCalls(t *testing.T) {
	t.Parallel()
	ipv4, ipv6 := func(h netlabtest.Host) netip.Addr { return h.IPv4 }, func(h netlabtest.Host) netip.Addr { return h.IPv6 }
	for _, c := range []struct {
		name, transport string
		addr            func(netlabtest.Host) netip.Addr
	}{{"UDP-IPv4", "u1", ipv4}, {"UDP-IPv6", "u1", ipv6}, {"TCP-IPv4", "t1", ipv4}, {"TCP-IPv6", "t1", ipv6}} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
				hosts := netlabtest.Subnet(t, 3)
				core := clearCore(t, hosts[0], layout)
				phone := func(host netlabtest.Host, imsi, msisdn string) sippPhone {
					p := sippSIM(core, imsi, msisdn).at(host.Namespace, lab.SIP(c.addr(host)), lab.SIP(c.addr(hosts[0])))
					p.transport = c.transport
					p.register(t, 200, 650, 950)
					return p
				}
				alice, bob := phone(hosts[1], "001010000000001", "+15550100001"), phone(hosts[2], "001010000000002", "+15550100002")
				expectRegistered(t, core, alice.User+" Digest-AKAv1-MD5", bob.User+" Digest-AKAv1-MD5")

				alice.call(t, bob, "tel:+15550100002", "15550100001")
				bob.call(t, alice, "sip:+15550100001@"+lab.Domain, "15550100002")

				alice.register(t, 200, 0)
				bob.register(t, 200, 0)
				expectRegistered(t, core)
			})
		})
	}
}

func TestSIPpRegistersWithAKAHoweverItBegins(t *testing.T) {
	t.Parallel()
	offer := []string{"Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;ealg=null;spi-c=1111;spi-s=2222;port-c=5062;port-s=5064"}
	for name, c := range map[string]sippPhone{
		"bare":                          {},
		"Security-Client":               {Headers: offer},
		"Security-Client,Authorization": {Headers: offer, NamesItself: true},
		"sec-agree":                     {Headers: append(offer, "Require: sec-agree", "Proxy-Require: sec-agree"), NamesItself: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hosts := netlabtest.Subnet(t, 2)
			core := clearCore(t, hosts[0], lab.Together)
			p := sippSIM(core, "001010000000001", "+15550100001").at(hosts[1].Namespace, lab.SIP(hosts[1].IPv4), lab.SIP(hosts[0].IPv4))
			p.Headers, p.NamesItself = c.Headers, c.NamesItself
			p.register(t, 200, 650, 950)
			expectRegistered(t, core, p.User+" Digest-AKAv1-MD5")
			p.register(t, 200, 650, 0)
			expectRegistered(t, core)
		})
	}
}

// One RES in 32 holds a zero byte, which code that takes it for text gets wrong.
func TestSIPpAgreesOnManyVectors(t *testing.T) {
	t.Parallel()
	hosts := netlabtest.Subnet(t, 2)
	core := clearCore(t, hosts[0], lab.Together)
	p := sippSIM(core, "001010000000001", "+15550100001").at(hosts[1].Namespace, lab.SIP(hosts[1].IPv4), lab.SIP(hosts[0].IPv4))
	succeeds(t, p.play(t, p.registerScenario(t, 200, 650), "-m", "200", "-l", "1", p.proxy.String()))
}

func TestSIPpWithTheWrongSecretIsNotRegistered(t *testing.T) {
	t.Parallel()
	hosts := netlabtest.Subnet(t, 2)
	core := clearCore(t, hosts[0], lab.Together)
	local, proxy := lab.SIP(hosts[1].IPv4), lab.SIP(hosts[0].IPv4)

	// With another K, SIPp finds the network's MAC wrong and gives up.
	sim := sippSIM(core, "001010000000001", "+15550100001").at(hosts[1].Namespace, local, proxy)
	sim.Credentials = strings.Replace(sim.Credentials, sippK, "some-other-K-016", 1)
	run := sim.play(t, sim.registerScenario(t, 200, 650), "-m", "1", proxy.String())
	if run.Wait() == 0 || !strings.Contains(run.Output(), "MAC != eXpectedMAC") {
		t.Error("SIPp accepted a challenge made with another K")
	}

	user := sippUser(core, "alice").at(hosts[1].Namespace, local, proxy)
	user.Credentials += "-not"
	user.register(t, 403, 650)
	core.Processes["run"].Await("wrong-password")
	expectRegistered(t, core)
}

func TestSIPpDigestUsersShareOneSocket(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		hosts := netlabtest.Subnet(t, 3)
		core := clearCore(t, hosts[0], layout)
		users := func(host netlabtest.Host, names ...string) (phones []sippPhone) {
			for _, name := range names {
				p := sippUser(core, name).at(host.Namespace, lab.SIP(host.IPv4), lab.SIP(hosts[0].IPv4))
				p.register(t, 200, 650, 950)
				phones = append(phones, p)
			}
			return phones
		}
		callers, callees := users(hosts[1], "alice", "bob"), users(hosts[2], "carol", "dave")
		expectRegistered(t, core, "alice SIP Digest", "bob SIP Digest", "carol SIP Digest", "dave SIP Digest")
		for i, caller := range callers {
			caller.call(t, callees[i], "sip:"+callees[i].User+"@"+lab.Domain, "sip:"+caller.User+"@")
		}

		callers[0].register(t, 200, 0)
		callees[0].register(t, 200, 0)
		expectRegistered(t, core, "bob SIP Digest", "dave SIP Digest")
		callers[1].call(t, callees[1], "sip:dave@"+lab.Domain, "sip:bob@")
	})
}
