package provision

import (
	"cmp"
	"net/http"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/internal/provision/document"
)

// View is a subscriber and its state. Keys and password are absent unless the request has keys=true.
type View struct {
	document.Subscriber
	Credentials   []string       `json:"credentials"` // of: aka, digest, nass, giba
	State         string         `json:"state"`       // the highest of any set
	Registrations []Registration `json:"registrations,omitempty"`
}

// Registration is the state of one implicit registration set.
type Registration struct {
	Set   uint8  `json:"set"`
	State string `json:"state"`
	SCSCF string `json:"scscf"`
}

// Page is part of the subscribers that match a search, and how many do.
type Page struct {
	control.Page[View]
	Total int `json:"total"`
}

func (a api) view(r *http.Request, s hss.Subscriber) View {
	v := View{Subscriber: document.FromSubscriber(s), Credentials: credentials(s)}
	if r.URL.Query().Get("keys") != "true" {
		v.Password = ""
		if v.SIM != nil {
			v.SIM.K, v.SIM.OP, v.SIM.OPc = "", "", ""
		}
	}
	var highest hss.State
	for _, reg := range a.hss.Registrations(s.IMPI) {
		highest = max(highest, reg.State)
		v.Registrations = append(v.Registrations, Registration{reg.Set, reg.State.String(), reg.ServerName})
	}
	v.State = highest.String()
	return v
}

func credentials(s hss.Subscriber) []string {
	names := []string{}
	add := func(name string, has bool) {
		if has {
			names = append(names, name)
		}
	}
	add("aka", s.SIM != nil)
	add("digest", s.Password != "")
	add("nass", len(s.LineIDs) > 0)
	add("giba", s.Address.IsValid())
	return names
}

func (a api) listSubscribers(r *http.Request) (Page, error) {
	after, limit, err := control.PageRequest(r)
	if err != nil {
		return Page{}, err
	}
	found := a.hss.Subscribers(hss.Query{Search: r.URL.Query().Get("search"), After: after, Limit: limit})
	page := Page{Total: found.Total}
	page.Items = make([]View, len(found.Subscribers))
	for i, s := range found.Subscribers {
		page.Items[i] = a.view(r, s)
		if found.More {
			page.Next = s.IMPI
		}
	}
	return page, nil
}

func (a api) show(r *http.Request, identity string) (View, error) {
	s, err := a.hss.Subscriber(identity)
	if err != nil {
		return View{}, err
	}
	return a.view(r, s), nil
}

func (a api) showSubscriber(r *http.Request) (View, error) { return a.show(r, r.PathValue("identity")) }

func (a api) addSubscriber(r *http.Request) (View, error) {
	patch, err := control.Decode[document.Patch](r)
	if err != nil {
		return View{}, err
	}
	var s hss.Subscriber
	if err := patch.Apply(&s, a.hss.Domain()); err != nil {
		return View{}, invalid(err)
	}
	if err := a.hss.Add(r.Context(), s); err != nil {
		return View{}, err
	}
	return a.show(r, cmp.Or(s.IMPI, s.IMSI))
}

func (a api) updateSubscriber(r *http.Request) (View, error) {
	patch, err := control.Decode[document.Patch](r)
	if err != nil {
		return View{}, err
	}
	var impi string
	err = a.hss.Update(r.Context(), r.PathValue("identity"), func(s *hss.Subscriber) error {
		impi = s.IMPI
		return invalid(patch.Apply(s, a.hss.Domain()))
	})
	if err != nil {
		return View{}, err
	}
	return a.show(r, impi)
}

// removeSubscriber answers with what was removed.
func (a api) removeSubscriber(r *http.Request) (View, error) {
	v, err := a.showSubscriber(r)
	if err != nil {
		return v, err
	}
	return v, a.hss.Remove(r.Context(), v.IMPI)
}

func (a api) export(*http.Request) (document.Export, error) {
	all := document.Export{
		Format: document.ExportFormat, Version: document.ExportVersion, Domain: a.hss.Domain(),
		Subscribers: []document.Subscriber{},
	}
	for _, s := range a.hss.Subscribers(hss.Query{}).Subscribers {
		all.Subscribers = append(all.Subscribers, document.FromSubscriber(s))
	}
	all.Profiles = a.profiles()
	return all, nil
}
