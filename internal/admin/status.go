package admin

import (
	"net/http"
	"os"
	"runtime"
	"time"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/control"
)

// Status describes one process. The count of a role that it does not run is 0.
type Status struct {
	Roles   []string  `json:"roles"`
	PID     int       `json:"pid"`
	Started time.Time `json:"started"`
	Ready   bool      `json:"ready"`
	Problem string    `json:"problem,omitempty"`
	IPsec   string    `json:"ipsec,omitempty"` // the back end of a P-CSCF, or "off"

	Subscribers   int `json:"subscribers"`
	Registrations int `json:"registrations"`
	SASets        int `json:"sa_sets"`
	Calls         int `json:"calls"`
	Dialogs       int `json:"dialogs"`
	Transactions  int `json:"transactions"`
	Goroutines    int `json:"goroutines"`
}

func statusRoute(mux *http.ServeMux, roles Roles) {
	started := time.Now().UTC()
	mux.Handle("GET "+StatusPath, control.Handler(func(*http.Request) (Status, error) {
		s := Status{PID: os.Getpid(), Started: started, Ready: true, Transactions: roles.Stack.Transactions(), Goroutines: runtime.NumGoroutine()}
		if err := roles.Ready(); err != nil {
			s.Ready, s.Problem = false, err.Error()
		}
		roles.count(&s)
		return s, nil
	}))
}

func (r Roles) count(s *Status) {
	if r.PCSCF != nil {
		s.Roles, s.IPsec = append(s.Roles, string(control.PCSCF)), "off"
		s.SASets, s.Registrations = len(r.PCSCF.SASets()), len(r.PCSCF.Registrations())
	}
	if r.Backend != nil {
		s.IPsec = r.Backend.Name()
	}
	if r.ICSCF != nil {
		s.Roles = append(s.Roles, string(control.ICSCF))
	}
	if r.SCSCF != nil {
		s.Roles = append(s.Roles, string(control.SCSCF))
		s.Registrations, s.Calls, s.Dialogs = len(r.SCSCF.Registrations()), len(r.SCSCF.Calls()), r.SCSCF.Dialogs()
	}
	if r.HSS != nil {
		s.Roles, s.Subscribers = append(s.Roles, string(control.HSS)), r.HSS.Subscribers(hss.Query{Limit: 1}).Total
	}
}
