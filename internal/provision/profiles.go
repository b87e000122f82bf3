package provision

import (
	"net/http"

	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/internal/provision/document"
)

func (a api) profiles() (all []document.Profile) {
	for _, p := range a.hss.Profiles() {
		all = append(all, document.FromProfile(p))
	}
	return all
}

func (a api) listProfiles(r *http.Request) (control.Page[document.Profile], error) {
	return control.PageOf(r, a.profiles(), func(p document.Profile) string { return p.Name })
}

func (a api) showProfile(r *http.Request) (document.Profile, error) {
	p, err := a.hss.Profile(r.PathValue("name"))
	return document.FromProfile(p), err
}

// setProfile takes the name from the path, whatever the body says.
func (a api) setProfile(r *http.Request) (document.Profile, error) {
	written, err := control.Decode[document.Profile](r)
	if err != nil {
		return written, err
	}
	written.Name = r.PathValue("name")
	p, err := written.Parse()
	if err != nil {
		return written, invalid(err)
	}
	return document.FromProfile(p), a.hss.SetProfile(r.Context(), p)
}

func (a api) removeProfile(r *http.Request) (document.Profile, error) {
	p, err := a.showProfile(r)
	if err != nil {
		return p, err
	}
	return p, a.hss.RemoveProfile(r.Context(), p.Name)
}
