package scscf

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/scscf/internal/location"
	"github.com/imscore/imscore/scscf/internal/regevent"
	"github.com/imscore/imscore/scscf/internal/registrar"
	"github.com/imscore/imscore/scscf/internal/session"
)

// servedUser is whom a request is from or for, as far as a pool must know.
type servedUser struct {
	uri      sip.URI
	wildcard string
	impi     string // if a Service-Route names a binding that is held here
	// serviceRoute is set if the request did not come by way of the HSS.
	serviceRoute bool
}

// servedUserOf reports false for a request that goes on with what has begun here.
func (s *SCSCF) servedUserOf(req *sip.Message) (u servedUser, ok bool) {
	if req.ToTag() != "" || req.Method == sip.Ack {
		return servedUser{uri: req.To().URI}, regevent.IsSubscribe(req)
	}
	route, _ := sip.ParseAddress(req.First(sip.HRoute)) // the router refuses a bad one
	id, fromPhone := location.ParseRouteUser(route.URI.User)
	u = servedUser{uri: req.RequestURI, wildcard: strings.Trim(req.Get(sip.HPProfileKey), "<>"), serviceRoute: fromPhone}
	if (fromPhone || route.URI.Params.Has("orig")) && !regevent.IsSubscribe(req) {
		asserted, _ := sip.ParseAddress(cmp.Or(req.First(sip.HPServedUser), req.First(sip.HPAssertedIdentity)))
		u.uri = asserted.URI
	}
	if set, _, held := s.users.Binding(id); held {
		u.impi = set.IMPI
	}
	return u, fromPhone || u.uri.User != "" && !session.IsODI(route.URI.User)
}

func (s *SCSCF) claim(ctx context.Context, u servedUser) error {
	if u.impi != "" {
		return s.registrar.Claim(ctx, u.impi)
	}
	impis, err := s.users.Holders(ctx, u.uri, u.wildcard)
	for _, impi := range impis {
		err = cmp.Or(err, s.registrar.Claim(ctx, impi))
	}
	return err
}

// routeInPool settles who serves the user before it routes a request. That costs
// a read of the store, and keeps an S-CSCF that was cut off from serving stale state.
func (s *SCSCF) routeInPool(tx *transaction.Server) {
	u, ok := s.servedUserOf(tx.Request())
	if !ok {
		s.route(tx)
		return
	}
	transaction.Await(tx.Call(), func(ctx context.Context) (struct{}, error) { return struct{}{}, s.claim(ctx, u) }, func(_ struct{}, err error) {
		switch elsewhere := errors.Is(err, registrar.ErrElsewhere); {
		case tx.Answered():
		case elsewhere && u.serviceRoute:
			s.sessions.HandOn(tx, !regevent.IsSubscribe(tx.Request()))
		case elsewhere || err == nil: // for the former, the HSS will name the S-CSCF for a 305
			s.route(tx)
		default:
			s.config.Log.Warn().Err(err).Str("user", u.uri.AOR()).Msg("cannot take a user over")
			s.sessions.Unavailable(tx)
		}
	})
}
