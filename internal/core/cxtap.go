package core

import (
	"context"

	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/pkg/cx"
)

// CxEvent is a Cx request of a CSCF, or the answer to it. It holds no key.
type CxEvent struct {
	Role    control.Role
	Command string // "UAR", "UAA" and so on
	Answer  bool
	IMPU    string
	Err     error // of an answer that failed or never came
}

type tappedHSS struct {
	hss  cx.HSS
	role control.Role
	tap  func(CxEvent)
}

func (c *Core) tapped(role control.Role, hss cx.HSS) cx.HSS {
	if c.options.CxTap == nil {
		return hss
	}
	return tappedHSS{hss, role, c.options.CxTap}
}

func observe[Q, A any](ctx context.Context, t tappedHSS, command, impu string, ask func(context.Context, Q) (A, error), q Q) (A, error) {
	t.tap(CxEvent{Role: t.role, Command: command + "R", IMPU: impu})
	answer, err := ask(ctx, q)
	t.tap(CxEvent{Role: t.role, Command: command + "A", IMPU: impu, Answer: true, Err: err})
	return answer, err
}

func (t tappedHSS) UserAuthorization(ctx context.Context, q cx.UAR) (cx.UAA, error) {
	return observe(ctx, t, "UA", q.IMPU, t.hss.UserAuthorization, q)
}

func (t tappedHSS) MultimediaAuth(ctx context.Context, q cx.MAR) (cx.MAA, error) {
	return observe(ctx, t, "MA", q.IMPU, t.hss.MultimediaAuth, q)
}

func (t tappedHSS) ServerAssignment(ctx context.Context, q cx.SAR) (cx.SAA, error) {
	var impu string
	if len(q.IMPUs) > 0 {
		impu = q.IMPUs[0]
	}
	return observe(ctx, t, "SA", impu, t.hss.ServerAssignment, q)
}

func (t tappedHSS) LocationInfo(ctx context.Context, q cx.LIR) (cx.LIA, error) {
	return observe(ctx, t, "LI", q.IMPU, t.hss.LocationInfo, q)
}
