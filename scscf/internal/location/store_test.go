package location

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/sip"
)

func uri(text string) sip.URI {
	u, err := sip.ParseURI(text)
	if err != nil {
		panic(err)
	}
	return u
}

func newStore() *Store { return New("ims.test", uri("sip:10.0.0.3:5060"), []byte("secret")) }

func data(uris ...string) *cx.Subscription {
	var p cx.ServiceProfile
	for _, text := range uris {
		plain, barred := strings.CutPrefix(text, "barred ")
		id := cx.PublicIdentity{URI: plain, Barred: barred}
		if strings.Contains(text, "!") {
			id.Type = cx.WildcardedUser
		}
		p.Identities = append(p.Identities, id)
	}
	return &cx.Subscription{Profiles: []cx.ServiceProfile{p}}
}

// bind registers b, or a new binding if it is nil.
func bind(s *Store, impi string, b *Binding, uris ...string) *Binding {
	if b == nil {
		b = &Binding{ID: NewBindingID(), IMPI: impi, Expires: time.Now().Add(time.Hour), Instance: "urn:gsma:imei:35209900-176148-0", CallID: "a"}
	}
	p, err := s.NewProfile(data(uris...), cx.Charging{})
	if err == nil {
		_, err = s.Update(impi, func(d *Draft) error { d.Bind(p, b); return nil })
	}
	if err != nil {
		panic(err)
	}
	return b
}

func TestLookupByAnySpelling(t *testing.T) {
	s := newStore()
	defer s.Close()
	bind(s, "a", nil, "barred sip:001@ims.test", "sip:1555@ims.test", "tel:1555", "sip:family@IMS.test", "sip:ext7@ims.test")
	bind(s, "b", nil, "sip:family@ims.test", "sip:ext![0-9]+!@ims.test", "tel:+1777!.*!")
	for text, want := range map[string]string{
		"tel:+1-555":                          "tel:1555 1",
		"sip:+1555@ims.test:5060;user=phone":  "sip:1555@ims.test 1",
		"sip:+1555@other.test":                "",
		"sip:001@ims.test":                    "sip:001@ims.test 0",
		"sip:family@ims.test":                 "sip:family@ims.test 2",
		"sip:ext7@ims.test":                   "sip:ext7@ims.test 1",
		"sip:ext12@ims.test":                  "sip:ext![0-9]+!@ims.test 1",
		"sip:extra@ims.test":                  "",
		"sip:ext!@ims.test":                   "",
		"sip:+1777123@ims.test;user=phone;lr": "tel:+1777!.*! 1",
	} {
		got := ""
		if u, ok := s.Lookup(uri(text)); ok {
			got = fmt.Sprint(u.Identity.AOR, " ", len(u.Bindings))
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestExampleIsInsideItsWildcard(t *testing.T) {
	for _, wildcard := range []string{"sip:a!.*!@ims.test", "tel:+1![2-4]{3}[0-9]+!", "sip:!(red|blue)-[^@]+!@ims.test"} {
		p, err := newStore().NewProfile(data(wildcard), cx.Charging{})
		if err != nil {
			t.Fatal(err)
		}
		if example := p.Identities[0].Example(); p.Find(uri(example)) == nil {
			t.Errorf("%s is outside %s", example, wildcard)
		}
	}
}

func TestPublicGRUUHidesTheIMEI(t *testing.T) {
	s := newStore()
	defer s.Close()
	b := bind(s, "a", nil, "sip:a@ims.test")
	id := s.Sets("a")[0].Default()
	want := "sip:a@ims.test;gr=" + uuid.NewSHA1(s.gruus.namespace, []byte("35209900176148")).URN()
	if got := s.PublicGRUU(id, b); got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	other := bind(s, "b", &Binding{ID: 1, Expires: b.Expires, Instance: "urn:x:a;b"}, "sip:a@ims.test")
	for gruu, bindings := range map[string][]*Binding{
		want + ";sg=1": {b}, s.PublicGRUU(id, other): {other}, "sip:a@ims.test;gr=" + b.Instance: nil,
	} {
		if u, ok := s.LookupGRUU(uri(gruu)); !ok || !slices.Equal(u.Bindings, bindings) {
			t.Errorf("%s leads to %v", gruu, u.Bindings)
		}
	}
}

func TestTemporaryGRUUsLastAsLongAsTheCallID(t *testing.T) {
	s := newStore()
	defer s.Close()
	b := *bind(s, "a", nil, "sip:a@ims.test", "sip:b@ims.test")
	id := &s.Sets("a")[0].Identities[1]
	valid := func(gruu string) bool {
		u, ok := s.LookupGRUU(uri(gruu))
		return ok && u.Identity.AOR == id.AOR && len(u.Bindings) == 1
	}
	first, refreshed, restarted := s.TemporaryGRUU(id, &b), b, b
	refreshed.CSeq++
	second := s.TemporaryGRUU(id, bind(s, "a", &refreshed, id.AOR))
	forged := New("ims.test", s.gruus.self, []byte("guess")).TemporaryGRUU(id, &b)
	if first == second || !valid(first) || !valid(second) || valid(forged) || valid("sip:tgruu.00@10.0.0.3;gr") {
		t.Fatalf("of %s, %s and %s just the first two must be valid", first, second, forged)
	}
	restarted.CallID = "b"
	third := s.TemporaryGRUU(id, bind(s, "a", &restarted, id.AOR))
	if valid(first) || !valid(third) {
		t.Fatal("a new Call-ID must end just the earlier GRUUs")
	}
	if s.End("a", Rejected, func(*Set, *Binding) bool { return true }); valid(third) {
		t.Fatal("a GRUU outlives its binding")
	}
}

func TestDialogsAreReleasedBeforeWatchersHear(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, heard := newStore(), make(chan string, 8)
		s.OnEnd(func(ctx context.Context, e Ended) { <-ctx.Done(); heard <- "release: " + e.Reason.String() })
		s.Watch(func(Change) { heard <- "publish" })
		stale := bind(s, "a", nil, "sip:a@ims.test")
		fresh := *stale
		bind(s, "a", &fresh, "sip:a@ims.test")
		if s.Drop(stale); len(s.Sets("a")) != 1 {
			t.Fatal("a refreshed binding was dropped")
		}
		s.Drop(&fresh)
		bind(s, "b", nil, "sip:b@ims.test")
		for _, want := range []string{"release: flow failed", "publish", "release: registration expired", "publish"} {
			if got := <-heard; got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	})
}

func TestFailedUpdateChangesNothing(t *testing.T) {
	s := newStore()
	defer s.Close()
	b := bind(s, "a", nil, "sip:a@ims.test")
	_, err := s.Update("a", func(d *Draft) error {
		d.End(Replaced, func(*Set, *Binding) bool { return true })
		return context.Canceled
	})
	if _, got, _ := s.Binding(b.ID); got != b || len(s.Sets("a")[0].Bindings) != 1 || err == nil {
		t.Fatalf("got %v, %v", got, err)
	}
}

func TestHostedProfilesAreBoundedAndYieldToARegistration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStore()
		defer s.Close()
		name := func(i int) string { return fmt.Sprintf("sip:u%d@ims.test", i) }
		known := func(i int) bool { _, ok := s.Lookup(uri(name(i))); return ok }
		if _, err := s.Host(uri(name(1)), cx.SAA{Subscription: data(name(2))}); !errors.Is(err, ErrNotInProfile) {
			t.Fatalf("got %v", err)
		}
		for i := range maxHosted + 1 {
			if u, err := s.Host(uri(name(i)), cx.SAA{Subscription: data(name(i))}); err != nil || u.Registered() {
				t.Fatal(u, err)
			}
		}
		bind(s, "u2", nil, name(2))
		if u, _ := s.Lookup(uri(name(2))); known(0) || !known(1) || len(u.Sets) != 1 || !u.Registered() {
			t.Fatalf("the oldest is known: %v; the registered one is %+v", known(0), u)
		}
		if time.Sleep(hostedTime); known(1) || !known(2) {
			t.Fatal("just the hosted profiles must go stale")
		}
	})
}

func TestIndexesFollowEveryChange(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		s, model := newStore(), map[string]int{}
		defer s.Close()
		all := func(*Set, *Binding) bool { return true }
		for range 20 {
			impi := rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "impi")
			if rapid.Bool().Draw(t, "register") {
				bind(s, impi, nil, "sip:"+impi+"@ims.test", "sip:shared@ims.test", "sip:w!1.*!@ims.test", "sip:w!2.*!@ims.test")
				model[impi]++
			} else {
				s.End(impi, Unregistered, all)
				delete(model, impi)
			}
			want := model["a"] + model["b"] + model["c"]
			for _, text := range []string{"sip:shared@ims.test", "sip:w2x@ims.test"} {
				if u, _ := s.Lookup(uri(text)); len(u.Bindings) != want || len(s.byBinding) != want {
					t.Fatalf("%s has %d bindings of %d, want %d", text, len(u.Bindings), len(s.byBinding), want)
				}
			}
		}
		for impi := range model {
			s.End(impi, Unregistered, all)
		}
		if n := len(s.subscribers) + len(s.byIdentity) + len(s.byBinding) + s.wildcards; n != 0 {
			t.Fatalf("%d entries are left", n)
		}
	})
}
