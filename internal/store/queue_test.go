package store

import (
	"testing"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/keep"
)

func assignments(t *testing.T, s *Store) []hss.Registration {
	t.Helper()
	all, err := s.LoadAll(t.Context())
	check(t, err)
	return all.Registrations
}

func TestALocalAssignmentIsQueuedAndKeepsItsOrder(t *testing.T) {
	t.Parallel()
	s, queued := open(t, Options{Dir: t.TempDir()}), 0
	h, err := hss.New(hss.Config{Store: s, Domain: "ims.test", Queue: func(r hss.Registration) bool { queued++; return s.Queue(r) }})
	check(t, err)
	defer func() { check(t, h.Close()) }()
	check(t, h.Add(t.Context(), hss.Subscriber{IMPI: alice, Password: "secret"}))
	local := func(kind cx.AssignmentType) {
		_, err := h.ServerAssignment(t.Context(), cx.SAR{IMPI: alice, IMPUs: []string{aliceURI}, ServerName: serverA, Type: kind})
		check(t, err)
	}

	local(cx.Registration)
	local(cx.UserDeregistration)
	check(t, s.Sync(t.Context()))
	equal(t, len(assignments(t, s)), 0)

	local(cx.Registration)
	check(t, s.Sync(t.Context()))
	equal(t, assignments(t, s), []hss.Registration{{IMPI: alice, State: hss.Registered, ServerName: serverA}})

	local(cx.UserDeregistration)
	check(t, assign(t, h, serverA, cx.Registration)) // from another process, which has no Sync here
	equal(t, len(assignments(t, s)), 1)
	equal(t, queued, 2)
}

func TestAQueuedAssignmentOutlastsAFailedCommit(t *testing.T) {
	t.Parallel()
	s, r := open(t, Options{Dir: t.TempDir()}), hss.Registration{IMPI: alice, State: hss.Registered, ServerName: serverA}
	check(t, s.engine.(*sqlite).pragma(`max_page_count = 30`))
	equal(t, s.Queue(r), true)
	s.Put(keep.Record{Table: "t", Key: "large", Value: make([]byte, 1<<20)})
	if s.Sync(t.Context()) == nil || s.Queue(r) {
		t.Fatal("a full store reported no failure, or took more")
	}
	s.Delete("t", "large", "")
	eventually(t, "a write that fits", func() bool { return s.Ready() == nil })
	equal(t, assignments(t, s), []hss.Registration{r})
}
