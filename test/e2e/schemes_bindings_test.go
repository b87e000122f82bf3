package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/test/internal/lab"
)

const cardIMEI = "urn:gsma:imei:35209900-176148-0"

func homeURI(user string) string { return "sip:" + user + "@" + lab.Domain }

func wantMessageRefused(t *testing.T, from *ue.Phone, target string, want sip.Status) {
	t.Helper()
	if err := from.SendMessage(lab.Context(t), target, "lost"); ue.StatusOf(err) != want {
		t.Fatalf("a message for %s got %v, want %d", target, err, want)
	}
}

// assertedAs returns who a phone is said to be when it asks to be preferred.
func assertedAs(t *testing.T, from *ue.Phone, preferred string, bob *ue.Phone) string {
	t.Helper()
	req, err := from.NewRequest(sip.IM, "bob")
	lab.Must(t, err)
	req.Set(sip.HPPreferredIdentity, "<"+preferred+">")
	_, err = from.Do(lab.Context(t), req)
	lab.Must(t, err)
	got, err := bob.NextMessage(lab.Context(t))
	lab.Must(t, err)
	return got.From.String()
}

func TestRegistrationThatIsNotRefreshedExpiresInEveryRole(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "scscf: {registration: {min_expires: 5m}}", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		c.Expires, c.RegEvent = time.Minute, true // 423 makes it five
		v.Registered(c).Vanish()
		lab.Pass(5*time.Minute - time.Second)
		wantBindings(t, v, cx.SchemeAKAv1)
		lab.Pass(time.Second)
		wantBindings(t, v)
		wantNoTrace(t, v, cardIMPI)
	})
}

func TestImplicitSetWithBarredAndWildcardedIdentities(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		v.Add(hss.Subscriber{IMSI: cardIMSI, SIM: lab.SIM(), Identities: []hss.Identity{
			{URI: homeURI(cardIMSI), Barred: true}, {URI: cardSIP}, {URI: cardTel}, {URI: homeURI("room-![0-9]+!")}, {URI: homeURI("work"), Set: 1},
		}})
		c := v.Handset(cardIMSI)
		c.RegEvent = true
		phone, bob := v.Registered(c), v.Registered(v.AddUser("bob"))
		if r, _ := phone.Registration(); fmt.Sprint(r.Identities) != fmt.Sprint([]string{cardSIP, cardTel}) {
			t.Errorf("P-Associated-URI is %v", r.Identities)
		}
		for _, target := range []string{cardSIP, cardTel, "room-12"} {
			wantMessageReaches(t, bob, target, phone)
		}
		wantMessageRefused(t, bob, homeURI(cardIMSI), sip.StatusNotFound)
		wantMessageRefused(t, bob, "room-x", sip.StatusNotFound)
		wantMessageRefused(t, bob, "work", sip.StatusTemporarilyUnavailable)
		for preferred, want := range map[string]string{homeURI("room-7"): homeURI("room-7"), homeURI(cardIMSI): cardSIP, homeURI("work"): cardSIP} {
			if got := assertedAs(t, phone, preferred, bob); got != want {
				t.Errorf("%s is asserted as %s, want %s", preferred, got, want)
			}
		}
	})
}

func TestSharedIdentityReachesEachUserUntilTheLastLeaves(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		var desks []*ue.Phone
		for _, name := range []string{"one", "two"} {
			v.Add(hss.Subscriber{IMPI: name, Password: lab.Password, Identities: []hss.Identity{{URI: homeURI("sales"), Shared: true}}})
			desks = append(desks, v.Registered(ue.Config{IMPI: name + "@" + lab.Domain, IMPU: homeURI("sales"), Password: lab.Password, RegEvent: true}))
		}
		bob := v.Registered(v.AddUser("bob"))
		wantMessageReaches(t, bob, "sales", desks[0])
		_, err := desks[1].NextMessage(lab.Context(t))
		lab.Must(t, err)
		lab.Must(t, desks[0].Deregister(lab.Context(t)))
		wantMessageReaches(t, bob, "sales", desks[1])
		lab.Must(t, desks[1].Deregister(lab.Context(t)))
		wantMessageRefused(t, bob, "sales", sip.StatusTemporarilyUnavailable)
	})
}

func TestNewContactReplacesTheOldAndEndsItsCall(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		c.RegEvent, c.AutoAnswer = true, true
		old, bob := v.Registered(c), v.Registered(v.AddUser("bob"))
		call, err := bob.Call(lab.Context(t), cardTel)
		lab.Must(t, err)
		moved := v.Registered(c)
		lab.Must(t, call.Ended(lab.Context(t)))
		wantDropped(t, old, "unregistered")
		lab.Pass(time.Minute)
		wantBindings(t, v, cx.SchemeAKAv1, cx.SchemeDigest)
		wantMessageReaches(t, bob, cardTel, moved)
		if sets := v.PCSCF().SASets(); len(sets) != 1 {
			t.Errorf("the SA sets are %+v", sets)
		}
	})
}

func TestFlowsStandSideBySideUpToTheLimit(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "scscf: {registration: {max_flows: 2}}", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		flow := func(id int) ue.Config { c.Instance, c.RegID, c.RegEvent = cardIMEI, id, true; return c }
		first, second := v.Registered(flow(1)), v.Registered(flow(2))
		wantRegisterForbidden(t, v.Phone(flow(3)), "flows")
		wantBindings(t, v, cx.SchemeAKAv1, cx.SchemeAKAv1)

		replacement := v.Registered(flow(2))
		wantDropped(t, second, "unregistered")
		lab.Must(t, first.Deregister(lab.Context(t)))
		wantBindings(t, v, cx.SchemeAKAv1)
		wantMessageReaches(t, replacement, cardTel, replacement)
	})
}

func TestGRUUsReachThePhoneAndHideItsIMEI(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		c.Instance, c.GRUU, c.RegEvent = cardIMEI, true, true
		phone, bob := v.Registered(c), v.Registered(v.AddUser("bob"))
		r, _ := phone.Registration()
		for _, gruu := range []string{r.PublicGRUU, r.TemporaryGRUU} {
			if !strings.Contains(gruu, ";gr") || strings.Contains(gruu, "35209900") {
				t.Fatalf("the GRUU is %q", gruu)
			}
			wantMessageReaches(t, bob, gruu, phone)
		}
		// The phone's subscription has the public GRUU as its Contact.
		lab.Must(t, v.SCSCF().Deregister(t.Context(), cardIMSI))
		wantDropped(t, phone, "rejected")
		wantMessageRefused(t, bob, r.PublicGRUU, sip.StatusTemporarilyUnavailable)
	})
}

func TestEmergencyRegistrationOutlastsTheNormalOne(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		c := v.AddSIM(cardIMSI, cardNumber)
		c.RegEvent = true
		normal := v.Registered(c)
		c.RegEvent, c.Emergency, c.Expires, c.NoRefresh, c.Local = false, true, 10*time.Minute, true, netip.MustParseAddr("2001:db8:1::9")
		sos := v.Registered(c)
		wantBindings(t, v, cx.SchemeAKAv1, cx.SchemeAKAv1)
		if err := sos.Deregister(lab.Context(t)); ue.StatusOf(err) != sip.StatusNotImplemented {
			t.Errorf("its de-registration got %v", err)
		}

		changeSubscriber(t, v, cardIMSI, func(s *hss.Subscriber) { s.Disabled = true })
		wantDropped(t, normal, "rejected")
		wantRegisterForbidden(t, normal, "does not let")
		if held := v.HSS().Registrations(cardIMPI); len(held) != 1 || held[0].State != hss.Unregistered {
			t.Errorf("the HSS has %+v, want the S-CSCF kept", held)
		}
		lab.Must(t, sos.RegisterAnew(lab.Context(t)))
		if left := v.SCSCF().Registrations(); len(left) != 1 || !left[0].Emergency {
			t.Errorf("the bindings are %+v", left)
		}
		lab.Pass(10 * time.Minute)
		wantNoTrace(t, v, cardIMPI)
	})
}
