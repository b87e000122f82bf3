package document

import (
	"errors"
	"fmt"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/pkg/cx"
)

var (
	handlings = names[cx.DefaultHandling]{"continue", "terminate"}
	parts     = names[cx.ProfilePart]{"always", "registered", "unregistered"}
)

// Profile is an [hss.Profile].
type Profile struct {
	Name            string       `json:"name" yaml:"name,omitempty"`
	Criteria        []Criterion  `json:"criteria,omitempty" yaml:"criteria,omitempty"`
	SharedSets      []uint32     `json:"shared_sets,omitempty" yaml:"shared_sets,omitempty,flow"`
	Services        []string     `json:"services,omitempty" yaml:"services,omitempty"`
	Charging        Charging     `json:"charging,omitzero" yaml:"charging,omitempty"`
	Capabilities    Capabilities `json:"capabilities,omitzero" yaml:"capabilities,omitempty"`
	VisitedNetworks []string     `json:"visited_networks,omitempty" yaml:"visited_networks,omitempty"`
}

// Charging is a [cx.Charging].
type Charging struct {
	ECF []string `json:"ecf,omitempty" yaml:"ecf,omitempty"`
	CCF []string `json:"ccf,omitempty" yaml:"ccf,omitempty"`
}

// Capabilities is a [cx.Capabilities].
type Capabilities struct {
	Mandatory   []uint32 `json:"mandatory,omitempty" yaml:"mandatory,omitempty,flow"`
	Optional    []uint32 `json:"optional,omitempty" yaml:"optional,omitempty,flow"`
	ServerNames []string `json:"servers,omitempty" yaml:"servers,omitempty"`
}

// Criterion is a [cx.FilterCriterion]. With neither All nor Any it always matches.
type Criterion struct {
	Priority                uint32      `json:"priority" yaml:"priority"`
	Server                  string      `json:"server" yaml:"server"`
	DefaultHandling         string      `json:"default_handling,omitempty" yaml:"default_handling,omitempty"`
	Applies                 string      `json:"applies,omitempty" yaml:"applies,omitempty"`
	ServiceInfo             string      `json:"service_info,omitempty" yaml:"service_info,omitempty"`
	IncludeRegisterRequest  bool        `json:"include_register_request,omitempty" yaml:"include_register_request,omitempty"`
	IncludeRegisterResponse bool        `json:"include_register_response,omitempty" yaml:"include_register_response,omitempty"`
	All                     []Condition `json:"all,omitempty" yaml:"all,omitempty"`
	Any                     []Condition `json:"any,omitempty" yaml:"any,omitempty"`
}

// FromProfile writes a profile down.
func FromProfile(p hss.Profile) Profile {
	return Profile{
		Name: p.Name, Criteria: convert(p.Criteria, fromCriterion), SharedSets: p.SharedSets, Services: p.Services,
		Charging: Charging(p.Charging), Capabilities: Capabilities(p.Capabilities), VisitedNetworks: p.VisitedNetworks,
	}
}

// Parse is the reverse of [FromProfile].
func (d Profile) Parse() (hss.Profile, error) {
	p := hss.Profile{
		Name: d.Name, SharedSets: d.SharedSets, Services: d.Services,
		Charging: cx.Charging(d.Charging), Capabilities: cx.Capabilities(d.Capabilities), VisitedNetworks: d.VisitedNetworks,
	}
	for _, written := range d.Criteria {
		c, err := written.parse()
		if err != nil {
			return p, fmt.Errorf("the criterion of priority %d: %w", written.Priority, err)
		}
		p.Criteria = append(p.Criteria, c)
	}
	return p, nil
}

func fromCriterion(c cx.FilterCriterion) Criterion {
	d := Criterion{
		Priority: c.Priority, Server: c.Server.URI, DefaultHandling: handlings.name(c.Server.DefaultHandling),
		Applies: parts.name(c.Part), ServiceInfo: c.Server.ServiceInfo,
		IncludeRegisterRequest: c.Server.IncludeRegisterRequest, IncludeRegisterResponse: c.Server.IncludeRegisterResponse,
	}
	if c.Trigger != nil && c.Trigger.CNF {
		d.All = fromTriggerPoint(*c.Trigger)
	} else if c.Trigger != nil {
		d.Any = fromTriggerPoint(*c.Trigger)
	}
	return d
}

func (d Criterion) parse() (cx.FilterCriterion, error) {
	handling, badHandling := handlings.parse("default_handling", d.DefaultHandling)
	part, badPart := parts.parse("applies", d.Applies)
	trigger, badTrigger := parseTriggerPoint(d.All, d.Any)
	return cx.FilterCriterion{Priority: d.Priority, Trigger: trigger, Part: part, Server: cx.ApplicationServer{
		URI: d.Server, DefaultHandling: handling, ServiceInfo: d.ServiceInfo,
		IncludeRegisterRequest: d.IncludeRegisterRequest, IncludeRegisterResponse: d.IncludeRegisterResponse,
	}}, errors.Join(badHandling, badPart, badTrigger)
}
