package hss

import (
	"context"

	"github.com/imscore/imscore/pkg/cx"
)

// UserAuthorization answers a UAR (TS 29.228 6.1.1.1).
func (h *HSS) UserAuthorization(ctx context.Context, req cx.UAR) (cx.UAA, error) {
	return lookUp(ctx, h, (*HSS).userAuthorization, req)
}

// lookUp serves a request that changes nothing that must outlive a restart.
func lookUp[Q, A any](ctx context.Context, h *HSS, decide func(*HSS, Q) (A, error), req Q) (A, error) {
	var answer, none A
	var err error
	if h.serve(ctx, func() *batch { answer, err = decide(h, req); return nil }) != nil {
		return none, cx.UnableToComply
	}
	return answer, err
}

func (h *HSS) userAuthorization(req cx.UAR) (cx.UAA, error) {
	t, err := h.findRegistrant(req.IMPI, req.IMPU)
	if err != nil {
		return cx.UAA{}, err
	}
	if err := h.authorize(t, req); err != nil {
		return cx.UAA{}, err
	}
	capabilities := h.profileOf(t.Subscriber).Capabilities
	current, isAssigned := h.assigned(t.user)
	switch req.Type {
	case cx.AuthorizeRegistration:
		if isAssigned {
			return cx.UAA{Result: cx.SubsequentRegistration, ServerName: current.name}, nil
		}
		return cx.UAA{Result: cx.FirstRegistration, Capabilities: capabilities}, nil
	case cx.AuthorizeDeregistration:
		if r := t.shared(); r.state != NotRegistered || r.pending {
			return cx.UAA{Result: cx.Success, ServerName: r.server.name}, nil
		}
		return cx.UAA{}, cx.IdentityNotRegistered
	case cx.AuthorizeWithCapabilities:
		h.flag(t.user, t.digestName, t.reassignable || isAssigned && !req.Emergency)
		return cx.UAA{Result: cx.Success, Capabilities: capabilities}, nil
	}
	return cx.UAA{}, cx.UnableToComply
}

// authorize is the checks of steps 4 and 5.
func (h *HSS) authorize(t target, req cx.UAR) error {
	switch {
	case req.Emergency:
		return nil
	case t.defaultIdentity(t.id.Set) == "":
		return cx.AuthorizationRejected
	case req.Type == cx.AuthorizeDeregistration:
		return nil
	case !h.profileOf(t.Subscriber).mayRoamIn(req.VisitedNetwork, h.cfg.Domain):
		return cx.RoamingNotAllowed
	case t.Disabled:
		return cx.AuthorizationRejected
	}
	return nil
}

// LocationInfo answers an LIR (TS 29.228 6.1.4.1).
func (h *HSS) LocationInfo(ctx context.Context, req cx.LIR) (cx.LIA, error) {
	return lookUp(ctx, h, (*HSS).locationInfo, req)
}

func (h *HSS) locationInfo(req cx.LIR) (cx.LIA, error) {
	t, err := h.findPublic(req.IMPU)
	if err != nil {
		return cx.LIA{}, err
	}
	answer := cx.LIA{Result: cx.Success}
	if t.id.wildcarded() {
		answer.Wildcard = t.id.URI
	}
	hosted := t.ApplicationServer != "" && !req.Originating
	r, profile := t.get(t.id.Set), h.profileOf(t.Subscriber)
	switch {
	case hosted && req.WantCapabilities:
		return cx.LIA{}, cx.UnableToComply
	case hosted:
		answer.ServerName = t.ApplicationServer
	case req.WantCapabilities:
		_, isAssigned := h.assigned(t.user)
		h.flag(t.user, t.digestName, isAssigned)
		answer.Capabilities = profile.Capabilities
	case r.state != NotRegistered:
		answer.ServerName = r.server.name
	case !profile.servesUnregistered && !req.Originating:
		return cx.LIA{}, cx.IdentityNotRegistered
	default:
		if current, ok := h.assigned(t.user); ok {
			answer.ServerName = current.name
		} else {
			answer.Result, answer.Capabilities = cx.UnregisteredService, profile.Capabilities
		}
	}
	return answer, nil
}
