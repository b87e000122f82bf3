package ifc

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"pgregory.net/rapid"

	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/sip"
)

func request(t testing.TB, method, target string) *sip.Message {
	t.Helper()
	m, err := sip.Parse([]byte(strings.ReplaceAll(method+" "+target+` SIP/2.0
v: SIP/2.0/UDP 10.0.0.1;branch=z9hG4bK1
f: "Alice ;  A" <sip:alice@ims.test> ; tag = 1
t: <sip:bob@ims.test>
i: 1
CSeq: 1 `+method+`
k: timer, 100rel
Refer-To: <sip:carol@ims.test>
X-Lab : one, two
Subject:
c: multipart/mixed;boundary=b

--b
Content-Type: application/sdp

v=0
m=audio 4000 RTP/AVP 0
--b
Content-Type: text/plain

m=video
--b--
`, "\n", "\r\n")))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestEveryKindOfTrigger(t *testing.T) {
	header := func(name, pattern string) cx.Trigger {
		return cx.Trigger{Kind: cx.TriggerHeader, Name: name, Pattern: pattern}
	}
	sdp := func(line, pattern string) cx.Trigger {
		return cx.Trigger{Kind: cx.TriggerSDP, Name: line, Pattern: pattern}
	}
	uri := func(pattern string) cx.Trigger { return cx.Trigger{Kind: cx.TriggerRequestURI, Pattern: pattern} }
	event := Event{Request: request(t, "INVITE", "sip:555@ims.test:5060;user=phone"), Case: cx.OriginatingCDIV}
	e := New(nil, zerolog.Nop())
	for want, triggers := range map[bool][]cx.Trigger{
		true: {
			{Kind: cx.TriggerMethod, Name: "INVITE", RegistrationTypes: []cx.RegistrationType{cx.OnDeregistration}},
			{Kind: cx.TriggerSessionCase, SessionCase: cx.OriginatingCDIV},
			uri(`^ims\.test:5060$`), uri(`^sip:555`), uri(`555@`),
			header("supported", "^100rel$"), header("X-.*", "^two$"), header("Subject", ""),
			header("From", `^"Alice ; A"<sip:alice@ims.test>;tag=1$`),
			sdp("m", "^audio"), sdp("[mv]", ""),
		},
		false: {
			{Kind: cx.TriggerMethod, Name: "MESSAGE"}, {Kind: cx.TriggerSessionCase, SessionCase: cx.Originating}, {},
			uri("555"), uri("("), header("To", "carol"), header("Supported", "timer.*100rel"), header("Privacy", ""),
			sdp("m", "video"), sdp("a", ""),
		},
	} {
		for _, trigger := range triggers {
			for _, trigger.Negated = range []bool{false, true} {
				if got := e.Matches(&cx.TriggerPoint{Triggers: []cx.Trigger{trigger}}, event); got != (want != trigger.Negated) {
					t.Errorf("%+v: got %v", trigger, got)
				}
			}
		}
	}
	if trigger := uri(`^\+1555$`); !e.holds(&trigger, Event{Request: request(t, "INVITE", "tel:+1555")}) {
		t.Error("the number of a tel URI did not match")
	}
}

func TestRegistrationTypeNarrowsRegister(t *testing.T) {
	e, req := New(nil, zerolog.Nop()), request(t, "REGISTER", "sip:ims.test")
	every := cx.Trigger{Kind: cx.TriggerMethod, Name: "REGISTER"}
	some := cx.Trigger{Kind: cx.TriggerMethod, Name: "REGISTER", RegistrationTypes: []cx.RegistrationType{cx.OnInitialRegistration, cx.OnDeregistration}}
	for kind, want := range map[cx.RegistrationType]bool{cx.OnInitialRegistration: true, cx.OnReRegistration: false, cx.OnDeregistration: true} {
		if event := (Event{Request: req, Registration: kind}); !e.holds(&every, event) || e.holds(&some, event) != want {
			t.Errorf("wrong outcome for registration type %d", kind)
		}
	}
}

func TestNormalFormsAgreeWithBooleanAlgebra(t *testing.T) {
	e, event := New(nil, zerolog.Nop()), Event{Request: request(t, "INVITE", "sip:bob@ims.test")}
	testenv.Property(t, func(t *rapid.T) {
		point := &cx.TriggerPoint{CNF: rapid.Bool().Draw(t, "cnf")}
		groups := map[uint32][]bool{}
		for range rapid.IntRange(1, 6).Draw(t, "triggers") {
			trigger := cx.Trigger{
				Kind: cx.TriggerMethod, Name: rapid.SampledFrom([]string{"INVITE", "BYE"}).Draw(t, "method"),
				Negated: rapid.Bool().Draw(t, "negated"), Groups: rapid.SliceOfN(rapid.Uint32Range(0, 3), 1, 3).Draw(t, "groups"),
			}
			point.Triggers = append(point.Triggers, trigger)
			for _, g := range trigger.Groups {
				groups[g] = append(groups[g], (trigger.Name == "INVITE") != trigger.Negated)
			}
		}
		andOfOrs, orOfAnds := true, false
		for _, values := range groups {
			andOfOrs = andOfOrs && slices.Contains(values, true)
			orOfAnds = orOfAnds || !slices.Contains(values, false)
		}
		if got := e.Matches(point, event); point.CNF && got != andOfOrs || !point.CNF && got != orOfAnds {
			t.Fatalf("got %v for %+v", got, point)
		}
	})
}

func TestCriteriaRunByPriorityAcrossSharedSetsAndParts(t *testing.T) {
	criterion := func(priority uint32, part cx.ProfilePart) cx.FilterCriterion {
		return cx.FilterCriterion{Priority: priority, Part: part, Server: cx.ApplicationServer{URI: fmt.Sprint(priority)}}
	}
	never := criterion(2, cx.CommonPart)
	never.Trigger = &cx.TriggerPoint{Triggers: []cx.Trigger{{Kind: cx.TriggerMethod, Name: "BYE"}}}
	e := New(map[uint32][]cx.FilterCriterion{7: {criterion(3, cx.CommonPart)}, 8: {criterion(0, cx.CommonPart)}}, zerolog.Nop())
	profile := &cx.ServiceProfile{SharedSets: []uint32{7, 9}, Criteria: []cx.FilterCriterion{
		criterion(5, cx.UnregisteredPart), criterion(4, cx.RegisteredPart), never, criterion(1, cx.CommonPart),
	}}
	event := Event{Request: request(t, "INVITE", "sip:bob@ims.test")}
	for registered, want := range map[bool]string{true: "134", false: "135"} {
		got := ""
		for server, rest := e.Next(e.List(profile, registered), event); server != nil; server, rest = e.Next(rest, event) {
			got += server.URI
		}
		if got != want {
			t.Errorf("registered %v: got %s, want %s", registered, got, want)
		}
	}
	if profile.Criteria[0].Priority != 5 {
		t.Error("the profile was changed")
	}
}

func TestPatternsAreCompiledOnceAndBounded(t *testing.T) {
	var log strings.Builder
	p := patterns{log: zerolog.New(&log)}
	p.get("(", anywhere)
	p.get("(", anywhere)
	if n := strings.Count(log.String(), "\n"); n != 1 {
		t.Errorf("a bad pattern was compiled %d times", n)
	}
	for n := range maxPatterns + 10 {
		p.get(fmt.Sprint(n), anywhere)
	}
	if len(p.compiled) != maxPatterns {
		t.Errorf("the cache holds %d patterns", len(p.compiled))
	}
}
