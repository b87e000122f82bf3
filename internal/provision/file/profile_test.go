package file

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/provision/document"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/pkg/cx"
)

func parseProfile(data []byte) (hss.Profile, error) {
	written, err := ReadProfile(data)
	if err != nil {
		return hss.Profile{}, err
	}
	return written.Parse()
}

func TestExampleProfilesMeanWhatTheySayAndSurviveYAMLAndXML(t *testing.T) {
	invite := cx.Trigger{Kind: cx.TriggerMethod, Name: "INVITE", Groups: []uint32{0}}
	when := func(c cx.SessionCase, group uint32) cx.Trigger {
		return cx.Trigger{Kind: cx.TriggerSessionCase, SessionCase: c, Groups: []uint32{group}}
	}
	for name, want := range map[string]cx.TriggerPoint{
		"voicemail.xml": {Triggers: []cx.Trigger{invite, when(cx.TerminatingUnregistered, 0)}},
		"volte.yaml": {CNF: true, Triggers: []cx.Trigger{
			invite, {Kind: cx.TriggerSDP, Name: "m", Pattern: "^audio", Groups: []uint32{1}},
			when(cx.Originating, 2), when(cx.TerminatingRegistered, 2),
		}},
	} {
		data, err := os.ReadFile(filepath.Join(testenv.Root(t), "examples", "profiles", name))
		if err != nil {
			t.Fatal(err)
		}
		p, err := parseProfile(data)
		if err != nil {
			t.Fatal(err)
		}
		if got := *p.Criteria[len(p.Criteria)/2].Trigger; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
		var asYAML bytes.Buffer
		if err := WriteProfile(&asYAML, document.FromProfile(p)); err != nil {
			t.Fatal(err)
		}
		if again, err := parseProfile(asYAML.Bytes()); err != nil || !reflect.DeepEqual(again, p) {
			t.Errorf("%s: %v from\n%s", name, err, &asYAML)
		}
		s := cx.Subscription{IMPI: "a@b", Profiles: []cx.ServiceProfile{
			{Identities: []cx.PublicIdentity{{URI: "sip:a@b"}}, Criteria: p.Criteria, Services: p.Services},
		}}
		if again, err := parseProfile(s.XML()); err != nil || !reflect.DeepEqual(again, hss.Profile{Criteria: p.Criteria, Services: p.Services}) {
			t.Errorf("%s: %v from\n%s", name, err, s.XML())
		}
	}
}

func TestLoneServiceProfileKeepsItsSharedSets(t *testing.T) {
	p, err := parseProfile([]byte(`<ServiceProfile><Extension><SharedIFCSetID>4</SharedIFCSetID></Extension></ServiceProfile>`))
	if err != nil || !reflect.DeepEqual(p.SharedSets, []uint32{4}) {
		t.Fatal(p, err)
	}
}

func TestProfileMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"criteria:\n- server: sip:a\n  al: []":                 `line 3: unknown key "al"`,
		"criteria:\n\t- server: sip:a":                         "line 2: YAML is indented with spaces",
		"criteria: [{priority: ten}]":                          "a whole number",
		"criteria: [{all: []}]":                                "empty list",
		"criteria: [{all: [{method: INVITE, header: To}]}]":    "exactly one of",
		"criteria: [{all: [{all: [{method: INVITE}]}]}]":       "a group is",
		"criteria: [{any: [{session_case: terminating}]}]":     "session_case must be one of",
		"criteria: [{all: [{method: A}], any: [{method: B}]}]": `"all" or "any"`,
		"{}\n---\n{}": "second document",
		"# Z\xfcrich": "line 1 is not in UTF-8",
	} {
		if _, err := parseProfile([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
