package document

import (
	"cmp"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/imscore/imscore/pkg/cx"
)

var (
	sessionCases = names[cx.SessionCase]{
		"originating", "terminating-registered", "terminating-unregistered", "originating-unregistered", "originating-cdiv",
	}
	registrationTypes = names[cx.RegistrationType]{"initial", "refresh", "deregistration"}
)

// Condition is one service point trigger, or a group of them: Any inside a
// criterion's All, or All inside its Any.
type Condition struct {
	Method       string   `json:"method,omitempty" yaml:"method,omitempty"`
	Registration []string `json:"registration,omitempty" yaml:"registration,omitempty,flow"`
	SessionCase  string   `json:"session_case,omitempty" yaml:"session_case,omitempty"`
	RequestURI   string   `json:"request_uri,omitempty" yaml:"request_uri,omitempty"`
	Header       string   `json:"header,omitempty" yaml:"header,omitempty"`
	SDP          string   `json:"sdp,omitempty" yaml:"sdp,omitempty"`
	Matches      string   `json:"matches,omitempty" yaml:"matches,omitempty"`
	Not          bool     `json:"not,omitempty" yaml:"not,omitempty"`

	All []Condition `json:"all,omitempty" yaml:"all,omitempty"`
	Any []Condition `json:"any,omitempty" yaml:"any,omitempty"`
}

// fromTriggerPoint writes a trigger that is in several groups once in each.
func fromTriggerPoint(point cx.TriggerPoint) []Condition {
	groups := map[uint32][]Condition{}
	for _, t := range point.Triggers {
		for _, group := range t.Groups {
			groups[group] = append(groups[group], fromTrigger(t))
		}
	}
	return convert(slices.Sorted(maps.Keys(groups)), func(group uint32) Condition {
		switch members := groups[group]; {
		case len(members) == 1:
			return members[0]
		case point.CNF:
			return Condition{Any: members}
		default:
			return Condition{All: members}
		}
	})
}

func fromTrigger(t cx.Trigger) Condition {
	c := Condition{Not: t.Negated}
	switch t.Kind {
	case cx.TriggerMethod:
		c.Method, c.Registration = t.Name, convert(t.RegistrationTypes, registrationTypes.name)
	case cx.TriggerSessionCase:
		c.SessionCase = sessionCases.name(t.SessionCase)
	case cx.TriggerRequestURI:
		c.RequestURI = cmp.Or(t.Pattern, ".*")
	case cx.TriggerHeader:
		c.Header, c.Matches = t.Name, t.Pattern
	case cx.TriggerSDP:
		c.SDP, c.Matches = t.Name, t.Pattern
	}
	return c
}

func parseTriggerPoint(allOf, anyOf []Condition) (*cx.TriggerPoint, error) {
	switch {
	case allOf == nil && anyOf == nil:
		return nil, nil
	case allOf != nil && anyOf != nil:
		return nil, errors.New(`give "all" or "any", and put the other inside it`)
	}
	point := &cx.TriggerPoint{CNF: allOf != nil}
	for group, c := range slices.Concat(allOf, anyOf) {
		for _, member := range c.members(point.CNF) {
			t, err := member.parse()
			if err != nil {
				return nil, err
			}
			t.Groups = []uint32{uint32(group)}
			point.Triggers = append(point.Triggers, t)
		}
	}
	return point, nil
}

// members returns the conditions of a well-formed group, or else c itself.
func (c Condition) members(cnf bool) []Condition {
	group := Condition{All: c.All}
	if cnf {
		group = Condition{Any: c.Any}
	}
	if members := slices.Concat(group.All, group.Any); len(members) > 0 && reflect.DeepEqual(c, group) {
		return members
	}
	return []Condition{c}
}

func (c Condition) parse() (t cx.Trigger, err error) {
	t = cx.Trigger{Negated: c.Not, Name: cmp.Or(strings.ToUpper(c.Method), c.Header, c.SDP), Pattern: cmp.Or(c.RequestURI, c.Matches)}
	kinds := 0
	for kind, value := range map[cx.TriggerKind]string{
		cx.TriggerMethod: c.Method, cx.TriggerSessionCase: c.SessionCase, cx.TriggerRequestURI: c.RequestURI,
		cx.TriggerHeader: c.Header, cx.TriggerSDP: c.SDP,
	} {
		if value != "" {
			t.Kind, kinds = kind, kinds+1
		}
	}
	switch {
	case c.All != nil || c.Any != nil:
		return t, errors.New(`a group is a lone "any" inside "all", or a lone "all" inside "any", and holds no further group`)
	case kinds != 1:
		return t, errors.New("a condition needs exactly one of method, session_case, request_uri, header and sdp")
	case c.Matches != "" && c.Header == "" && c.SDP == "":
		return t, errors.New(`"matches" goes with header or sdp`)
	case len(c.Registration) > 0 && c.Method == "":
		return t, errors.New(`"registration" goes with method: REGISTER`)
	}
	for _, name := range c.Registration {
		kind, err := registrationTypes.parse("registration", name)
		if err != nil {
			return t, err
		}
		t.RegistrationTypes = append(t.RegistrationTypes, kind)
	}
	t.SessionCase, err = sessionCases.parse("session_case", c.SessionCase)
	return t, err
}
