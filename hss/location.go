package hss

import (
	"context"

	"github.com/imscore/imscore/pkg/cx"
)

// UserAuthorization answers a UAR (TS 29.228 6.1.1.1).
func (h *HSS) UserAuthorization(_ context.Context, req cx.UAR) (cx.UAA, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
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
		t.reassignable = t.reassignable || isAssigned && !req.Emergency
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
func (h *HSS) LocationInfo(_ context.Context, req cx.LIR) (cx.LIA, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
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
		_, t.reassignable = h.assigned(t.user)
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
