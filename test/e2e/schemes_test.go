package e2e

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/digest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/test/internal/lab"
)

// The subscriber with a SIM that the tests of registration use.
const (
	cardIMSI   = "001010000000001"
	cardNumber = "+15550100001"
	cardIMPI   = cardIMSI + "@" + lab.Domain
	cardSIP    = "sip:" + cardNumber + "@" + lab.Domain
	cardTel    = "tel:" + cardNumber
)

// wantBindings checks the scheme of each binding that the S-CSCF has.
func wantBindings(t *testing.T, v *lab.Virtual, want ...cx.Scheme) {
	t.Helper()
	lab.Pass(0)
	var got []cx.Scheme
	for _, r := range v.SCSCF().Registrations() {
		got = append(got, r.Scheme)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the bindings have the schemes %q, want %q", got, want)
	}
}

// wantNoTrace checks that every role has forgotten a registration.
func wantNoTrace(t *testing.T, v *lab.Virtual, impi string) {
	t.Helper()
	lab.Pass(time.Minute)
	wantBindings(t, v)
	if p, sets, h := v.PCSCF().Registrations(), v.PCSCF().SASets(), v.HSS().Registrations(impi); len(p)+len(sets)+len(h) != 0 {
		t.Fatalf("the P-CSCF has %+v and %d SA sets, and the HSS %+v", p, len(sets), h)
	}
}

func wantRegisterForbidden(t *testing.T, phone *ue.Phone, why string) {
	t.Helper()
	if err := phone.Register(lab.Context(t)); ue.StatusOf(err) != sip.StatusForbidden || !strings.Contains(err.Error(), why) {
		t.Fatalf("got %v, want 403 and %q", err, why)
	}
}

func challengesTo(phone *ue.Phone) int {
	return len(slices.DeleteFunc(phone.Received(), func(m *sip.Message) bool { return m.Status != sip.StatusUnauthorized }))
}

// wantMessageReaches sends a MESSAGE, and returns it as it arrived.
func wantMessageReaches(t *testing.T, from *ue.Phone, target string, to *ue.Phone) ue.Message {
	t.Helper()
	lab.Must(t, from.SendMessage(lab.Context(t), target, "for "+target))
	got, err := to.NextMessage(lab.Context(t))
	if err != nil || got.Text != "for "+target {
		t.Fatalf("got %q, %v, want the message for %s", got.Text, err, target)
	}
	return got
}

// liveThrough takes a phone through a registration, its use, a refresh and its end.
func liveThrough(t *testing.T, v *lab.Virtual, c ue.Config, scheme cx.Scheme, algorithm digest.Algorithm, challenges int) {
	t.Helper()
	c.Expires = 10 * time.Minute
	phone := v.Registered(c)
	r, _ := phone.Registration()
	lab.Pass(12 * time.Minute)
	wantBindings(t, v, scheme)
	wantMessageReaches(t, phone, r.Identities[0].String(), phone)
	lab.Must(t, phone.Deregister(lab.Context(t)))
	if got := challengesTo(phone); r.Algorithm != algorithm || got != challenges {
		t.Errorf("challenged %d times with %q, want %d with %q", got, r.Algorithm, challenges, algorithm)
	}
	wantNoTrace(t, v, c.IMPI)
}

// editCredentials changes the text of each Authorization header that a phone sends.
func editCredentials(edit func(string) string) func(*sip.Message, *transaction.Hop) {
	return func(req *sip.Message, _ *transaction.Hop) {
		if req.Has(sip.HAuthorization) {
			req.Set(sip.HAuthorization, edit(req.Get(sip.HAuthorization)))
		}
	}
}

func TestAKAWithMilenageAndXOR(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		liveThrough(t, v, c, cx.SchemeAKAv1, digest.AKAv1MD5, 1)

		c.SIM = ue.NewSIM(aka.XOR(lab.SIM().K))
		if err := v.Phone(c).Register(lab.Context(t)); err == nil || !strings.Contains(v.Log(), "sim-rejected-network") {
			t.Fatalf("a SIM with another algorithm got %v", err)
		}
		wantNoTrace(t, v, cardIMPI)
		lab.Must(t, v.HSS().Update(t.Context(), cardIMSI, func(s *hss.Subscriber) error { s.SIM.Algorithm = hss.XOR; return nil }))
		liveThrough(t, v, c, cx.SchemeAKAv1, digest.AKAv1MD5, 1)
	})
}

func TestAgedSIMResynchronisesOnce(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		c.SIM.SetSQN(1 << 30)
		liveThrough(t, v, c, cx.SchemeAKAv1, digest.AKAv1MD5, 2)
		liveThrough(t, v, c, cx.SchemeAKAv1, digest.AKAv1MD5, 1)
	})
}

// A second core, with its own HSS on IND 0, stands in for the packet core.
func TestSIMSharedWithAnotherHSSOnAnotherINDNeverResynchronises(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		other := lab.StartVirtual(t, lab.Together, "hss: {ind: 0}")
		here, there := v.AddSIM(cardIMSI, cardNumber), other.AddSIM(cardIMSI, cardNumber)
		there.SIM = here.SIM
		for range 2 {
			for range 3 {
				liveThrough(t, other, there, cx.SchemeAKAv1, digest.AKAv1MD5, 1)
			}
			liveThrough(t, v, here, cx.SchemeAKAv1, digest.AKAv1MD5, 1)
		}
	})
}

func TestAKAv2AndDigestOverTLS(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		handset, softphone := v.AddSIM(cardIMSI, cardNumber), v.AddUser("alice")
		handset.Transport, handset.IPsec, softphone.Transport = sip.TLS, nil, sip.TLS
		liveThrough(t, v, handset, cx.SchemeAKAv2, digest.AKAv2SHA256, 1)
		handset.SIM.SetSQN(1 << 30)
		liveThrough(t, v, handset, cx.SchemeAKAv2, digest.AKAv2SHA256, 2)
		liveThrough(t, v, softphone, cx.SchemeDigest, digest.MD5, 1)
	})
}

func TestDigestInEachAlgorithmAndTransport(t *testing.T) {
	t.Parallel()
	for _, algorithm := range []digest.Algorithm{digest.MD5, digest.SHA256} {
		t.Run(string(algorithm), func(t *testing.T) {
			t.Parallel()
			lab.Virtually(t, fmt.Sprintf("scscf: {registration: {digest_algorithms: [%s]}}", algorithm), func(t *testing.T, v *lab.Virtual) {
				c := v.AddUser("alice")
				for _, c.Transport = range []sip.Transport{sip.UDP, sip.TCP, sip.TLS} {
					liveThrough(t, v, c, cx.SchemeDigest, algorithm, 1)
				}
				c.Password = "guess"
				wantRegisterForbidden(t, v.Phone(c), "wrong password")
				wantNoTrace(t, v, c.IMPI)
			})
		})
	}
}

func TestAKAAnswerInClearFailsWhateverAlgorithmItNames(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		for _, named := range []string{"", "algorithm=MD5,", "algorithm=SHA-256,"} {
			c.Edit = func(req *sip.Message, hop *transaction.Hop) {
				if text := req.Get(sip.HAuthorization); strings.Contains(text, "cnonce") {
					req.Set(sip.HAuthorization, strings.Replace(text, "algorithm=AKAv1-MD5,", named, 1))
					req.Del(sip.HSecurityClient, sip.HSecurityVerify)
					*hop = transaction.Hop{Flow: sip.Flow{Transport: sip.UDP, Local: netip.AddrPortFrom(hop.Flow.Local.Addr(), 5060), Remote: lab.SIP(lab.AccessIPv4)}}
				}
			}
			c.LocalPort = 5060
			wantRegisterForbidden(t, v.Phone(c), "the challenge was for AKAv1-MD5")
		}
		wantBindings(t, v)
	})
}

func TestPhoneCannotVouchForItself(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "core: {peers: [{net: 0.0.0.0/0, trusted_node: true}]}", func(t *testing.T, v *lab.Virtual) {
		c := v.AddUser("alice")
		c.Password = "guess"
		for _, claim := range []string{"auth-done", "yes", "tls-yes", "tls-connected", "ip-assoc-yes"} {
			c.Edit = editCredentials(func(text string) string { return text + ", Integrity-Protected=" + sip.Quote(claim) })
			wantRegisterForbidden(t, v.Phone(c), "wrong password")
		}
	})
}

func TestStrangersDoNotStopAUserFromRegistering(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		strangers := func() {
			for i := range 24 {
				s := v.Handset(cardIMSI)
				if s.SIM = ue.NewSIM(aka.XOR(aka.Key{9})); i%4 != 0 { // most fall silent, and the others fail
					s.Edit = func(req *sip.Message, hop *transaction.Hop) {
						if req.CSeq().Number > 1 {
							hop.Flow.Remote = netip.AddrPortFrom(lab.AccessIPv4, 9)
						}
					}
				}
				phone := v.Phone(s)
				go func() { _ = phone.Register(t.Context()) }() // the bindings below show that it failed
			}
			lab.Pass(time.Second)
		}
		strangers()
		phone := v.Registered(c)
		strangers()
		lab.Must(t, phone.Register(lab.Context(t)))
		lab.Pass(5 * time.Minute) // their challenges run out
		wantBindings(t, v, cx.SchemeAKAv1)
		wantMessageReaches(t, phone, cardTel, phone)
		if n := challengesTo(phone); n != 1 {
			t.Errorf("the user was challenged %d times", n)
		}
	})
}

const (
	mobileAccess = "pcscf: {access_networks: [{net: 0.0.0.0/0, type: 3GPP-E-UTRAN-FDD}, {net: '::/0', type: 3GPP-E-UTRAN-FDD}]}\n"
	fixedAccess  = "pcscf: {access_networks: [{net: 198.51.100.64/26, type: ADSL, params: {dsl-location: line 7}}]}\n"
)

func bundled(name, addr string) ue.Config {
	return ue.Config{IMPI: name + "@" + lab.Domain, Local: netip.MustParseAddr(addr)}
}

func addBundledUsers(v *lab.Virtual) {
	v.Add(hss.Subscriber{IMPI: "four", Address: netip.MustParsePrefix("198.51.100.70/32")},
		hss.Subscriber{IMPI: "six", Address: netip.MustParsePrefix("2001:db8:1:7::/64")},
		hss.Subscriber{IMPI: "line", LineIDs: []string{"line 7"}})
}

func TestGIBAByAddressAndPrefix(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, mobileAccess+"scscf: {registration: {giba: true}}", func(t *testing.T, v *lab.Virtual) {
		addBundledUsers(v)
		wantRegisterForbidden(t, v.Phone(bundled("six", "2001:db8:1:8::5")), "is not the address")
		stranger := siptest.NewPeer(t, v.Net, "198.51.100.71:5060")
		for _, via := range []string{
			"198.51.100.70;rport;branch=z9hG4bK1", "198.51.100.71;received=198.51.100.70;rport;branch=z9hG4bK2",
			"198.51.100.71;received=198.51.100.71;received=198.51.100.70;branch=z9hG4bK3",
			"198.51.100.71;received=198.51.100.70;branch=z9hG4bK4",
			"192.0.2.1;rport;branch=z9hG4bK5, SIP/2.0/UDP 198.51.100.70;branch=z9hG4bK6",
		} {
			stranger.Send(lab.SIP(lab.AccessIPv4), registerOf(stranger, "four", "Via: SIP/2.0/UDP "+via))
			stranger.ExpectResponse(sip.StatusForbidden)
		}
		liveThrough(t, v, bundled("four", "198.51.100.70"), cx.SchemeGIBA, "", 0)
		liveThrough(t, v, bundled("six", "2001:db8:1:7::5"), cx.SchemeGIBA, "", 0)
	})
}

func TestNASSByTheLineThatThePCSCFNames(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, fixedAccess+"core: {peers: [{net: 192.0.2.1, nass: true}]}", func(t *testing.T, v *lab.Virtual) {
		addBundledUsers(v)
		elsewhere := bundled("line", "198.51.100.9")
		elsewhere.AccessNetwork = `ADSL;dsl-location="line 7";Network-Provided`
		wantRegisterForbidden(t, v.Phone(elsewhere), "the line")
		liveThrough(t, v, bundled("line", "198.51.100.70"), cx.SchemeNASS, "", 0)
	})
}

func registerOf(from *siptest.Peer, name string, lines ...string) *sip.Message {
	aor := "<sip:" + name + "@" + lab.Domain + ">"
	return from.Request(sip.Register, "sip:"+lab.Domain, append(lines, "From: "+aor+";tag=1", "To: "+aor, "Contact: "+from.URI(name).Bracketed())...)
}

// vouchFor sends the I-CSCF the REGISTER of a node that has authenticated a user itself.
func vouchFor(node *siptest.Peer, icscf netip.Addr, name, expires string, want sip.Status) {
	node.Send(netip.AddrPortFrom(icscf, 4060), registerOf(node, name, "Expires: "+expires, "Path: <"+node.URI("").String()+";lr>",
		fmt.Sprintf(`Authorization: Digest username="%s@%s", realm="%[2]s", uri="sip:%[2]s", nonce="", response="", integrity-protected="auth-done"`, name, lab.Domain)))
	node.ExpectResponse(want)
}

func TestTrustedNodeRegistersAUserAndNoOtherPeerDoes(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "core: {peers: [192.0.2.0/24, {net: 192.0.2.7, trusted_node: true}]}", func(t *testing.T, v *lab.Virtual) {
		v.AddUser("alice")
		node, other := siptest.NewPeer(t, v.Net, "192.0.2.7:5060"), siptest.NewPeer(t, v.Net, "192.0.2.8:5060")
		vouchFor(other, lab.CoreAddr, "alice", "600", sip.StatusForbidden)
		vouchFor(node, lab.CoreAddr, "alice", "600", sip.StatusOK)
		wantBindings(t, v, "Trusted-Node")
		vouchFor(node, lab.CoreAddr, "alice", "0", sip.StatusOK)
		wantNoTrace(t, v, "alice@"+lab.Domain)
	})
}

func TestSchemesWithoutAChallengeAreOffUntilConfigured(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]string{"four": mobileAccess, "line": fixedAccess} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab.Virtually(t, config, func(t *testing.T, v *lab.Virtual) {
				addBundledUsers(v)
				wantRegisterForbidden(t, v.Phone(bundled(name, "198.51.100.70")), "")
				vouchFor(siptest.NewPeer(t, v.Net, "192.0.2.7:5060"), lab.CoreAddr, name, "600", sip.StatusForbidden)
				wantBindings(t, v)
			})
		})
	}
}

func TestBinaryRegistersEachSchemeFromItsConfigFile(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		hosts := netlabtest.Subnet(t, 3)
		core := lab.StartCore(t, hosts[0].Namespace, layout, `
listen: [192.0.2.1]
core:
  peers: [{net: 127.0.0.1, nass: true}, {net: 127.0.0.7, trusted_node: true}]
pcscf:
  access_networks:
    - {net: 192.0.2.2, type: 3GPP-E-UTRAN-FDD}
    - {net: 192.0.2.3, type: ADSL, params: {dsl-location: line 7}}
scscf:
  registration: {giba: true, digest_algorithms: [SHA-256]}
`)
		core.Run("subscriber", "add", "--imsi", cardIMSI, "--k", lab.K, "--algorithm", "xor")
		core.AddUser("alice")
		core.Run("subscriber", "add", "--name", "bearer", "--address", "192.0.2.2")
		core.Run("subscriber", "add", "--name", "line", "--line-id", "line 7")
		core.Run("subscriber", "add", "--name", "vouched", "--no-credentials")

		for i, c := range []ue.Config{
			{IMPI: cardIMPI, SIM: ue.NewSIM(aka.XOR(lab.SIM().K)), Transport: sip.TLS, TLS: &tls.Config{InsecureSkipVerify: true}, PCSCF: netip.AddrPortFrom(hosts[0].IPv4, 5061)},
			{IMPI: "alice@" + lab.Domain, Password: lab.Password},
			{IMPI: "bearer@" + lab.Domain},
			{IMPI: "line@" + lab.Domain},
		} {
			host := hosts[1+i%2]
			c.Local, c.PCSCF = host.IPv4, cmp.Or(c.PCSCF, lab.SIP(hosts[0].IPv4))
			lab.Registered(t, host.Namespace, c)
		}
		node := siptest.NewPeer(t, hosts[0].System(), "127.0.0.7:0")
		node.Wait = lab.Patience
		vouchFor(node, netip.MustParseAddr("127.0.0.1"), "vouched", "600", sip.StatusOK)

		var got []cx.Scheme
		for _, r := range lab.List[admin.Registration](core, "registration") {
			got = append(got, cx.Scheme(r.Scheme))
		}
		if want := []cx.Scheme{cx.SchemeAKAv2, cx.SchemeDigest, cx.SchemeGIBA, cx.SchemeNASS, "Trusted-Node"}; !slices.Equal(got, want) {
			t.Errorf("the schemes are %q, want %q", got, want)
		}
	})
}
