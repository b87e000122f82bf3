// Package provision is the JSON API for subscribers and service profiles. The
// command line uses it too, whether or not a core is running.
package provision

import (
	"errors"
	"net/http"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/control"
)

// The paths. Those for all subscribers have two segments, so that no identity is mistaken for one.
const (
	SubscribersPath = "/api/v1/subscribers"
	ImportPath      = SubscribersPath + "/all/import"
	ExportPath      = SubscribersPath + "/all/export"
	ProfilesPath    = "/api/v1/profiles"
)

type api struct {
	hss *hss.HSS
}

// Routes adds the API of an HSS to mux.
func Routes(mux *http.ServeMux, h *hss.HSS) {
	a, imports := api{h}, &importer{hss: h}
	mux.Handle("GET "+SubscribersPath, handler(a.listSubscribers))
	mux.Handle("POST "+SubscribersPath, handler(a.addSubscriber))
	mux.Handle("GET "+SubscribersPath+"/{identity}", handler(a.showSubscriber))
	mux.Handle("PATCH "+SubscribersPath+"/{identity}", handler(a.updateSubscriber))
	mux.Handle("DELETE "+SubscribersPath+"/{identity}", handler(a.removeSubscriber))
	mux.Handle("POST "+ImportPath, handler(imports.run))
	mux.Handle("GET "+ImportPath, handler(imports.report))
	mux.Handle("GET "+ExportPath, handler(a.export))
	mux.Handle("GET "+ProfilesPath, handler(a.listProfiles))
	mux.Handle("GET "+ProfilesPath+"/{name}", handler(a.showProfile))
	mux.Handle("PUT "+ProfilesPath+"/{name}", handler(a.setProfile))
	mux.Handle("DELETE "+ProfilesPath+"/{name}", handler(a.removeProfile))
}

// handler gives each refusal by the HSS its status.
func handler[Out any](serve func(*http.Request) (Out, error)) http.Handler {
	return control.Handler(func(r *http.Request) (Out, error) {
		out, err := serve(r)
		switch {
		case errors.Is(err, hss.ErrInvalid):
			err = invalid(err)
		case errors.Is(err, hss.ErrNotFound):
			err = control.Fail(http.StatusNotFound, err)
		case errors.Is(err, hss.ErrConflict):
			err = control.Fail(http.StatusConflict, err)
		}
		return out, err
	})
}

func invalid(err error) error {
	if err == nil {
		return nil
	}
	return control.Fail(http.StatusBadRequest, err)
}
