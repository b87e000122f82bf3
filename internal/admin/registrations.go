package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/scscf"
)

// Registration is one registered contact.
type Registration struct {
	IMPI       string    `json:"impi"`
	Identities []string  `json:"identities"`
	Contact    string    `json:"contact"`
	Path       []string  `json:"path"`
	Scheme     string    `json:"scheme"`
	Emergency  bool      `json:"emergency"`
	Expires    time.Time `json:"expires"`
	UserAgent  string    `json:"user_agent"`
}

// Subject names the user of an action on a registration.
type Subject struct {
	Identity string `json:"identity"`
}

func registrationRoutes(mux *http.ServeMux, s *scscf.SCSCF) {
	mux.Handle("GET "+RegistrationsPath, control.Handler(func(r *http.Request) (control.Page[Registration], error) {
		var all []Registration
		for _, g := range s.Registrations() {
			all = append(all, Registration{g.IMPI, g.Identities, g.Contact, g.Path, string(g.Scheme), g.Emergency, g.Expires.UTC(), g.UserAgent})
		}
		return control.PageOf(r, all, func(g Registration) string { return fmt.Sprint(g.IMPI, " ", g.Identities, g.Contact, g.Path) })
	}))
	for verb, act := range map[string]func(context.Context, string) error{"deregister": s.Deregister, "reauth": s.Reauthenticate} {
		mux.Handle("POST "+RegistrationsPath+"/"+verb, control.Handler(func(r *http.Request) (Subject, error) {
			subject, err := control.Decode[Subject](r)
			if err != nil {
				return subject, err
			}
			if err = act(r.Context(), subject.Identity); errors.Is(err, scscf.ErrNotRegistered) {
				err = control.Fail(http.StatusNotFound, fmt.Errorf("%q is not registered", subject.Identity))
			}
			return subject, err
		}))
	}
}
