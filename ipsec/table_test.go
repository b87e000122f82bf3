package ipsec_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/imscore/imscore/ipsec"
)

const timeout = 32 * time.Second // 64*T1

// table drives the state machine on a clock of its own. Sets are numbered.
type table struct {
	*testing.T
	sets    ipsec.Sets
	actions []ipsec.Action
}

func at(seconds int) time.Time { return time.Unix(int64(seconds), 0) }

func (t *table) challenge(id, over ipsec.ID, now int) {
	t.actions = t.sets.Challenged(ipsec.Set{Local: ipsec.Endpoint{ServerSPI: ipsec.SPI(id)}}, over, at(now+240))
}

// want compares the sets, as "slot id[*] @expiry" with * for the one in use,
// and the actions of the last event.
func (t *table) want(sets, actions string) {
	t.Helper()
	var gotSets, gotActions []string
	for _, e := range t.sets.Entries() {
		gotSets = append(gotSets, fmt.Sprintf("%s %d%s @%d", e.Slot, e.Set.ID(), map[bool]string{true: "*"}[e.InUse], e.Expires.Unix()))
	}
	for _, a := range t.actions {
		gotActions = append(gotActions, fmt.Sprintf("%s %d", [...]string{"install", "extend", "remove"}[a.Op], a.Set.ID()))
	}
	if s, a := strings.Join(gotSets, ", "), strings.Join(gotActions, ", "); s != sets || a != actions {
		t.Errorf("\n got %s | %s\nwant %s | %s", s, a, sets, actions)
	}
	t.actions = nil
}

// full fills all three columns: set 1 began the re-authentication that made
// set 2, and is still in use, and over it set 3 has been challenged.
func full(t *testing.T) *table {
	tb := &table{T: t}
	tb.challenge(1, 0, 0)
	tb.sets.Authenticated(1, at(600))
	tb.challenge(2, 1, 300)
	tb.sets.Authenticated(2, at(900))
	tb.challenge(3, 1, 400)
	tb.want("temporary 3 @640, new 2 @930, old 1* @630", "install 3")
	return tb
}

func TestAMessageOverTheNewSetTakesItIntoUseAndShortensTheOld(t *testing.T) {
	tb := full(t)
	tb.sets.Received(2, at(410), timeout)
	tb.want("temporary 3 @640, new 2* @930, old 1 @442", "")

	tb = full(t)
	tb.sets.Received(2, at(620), timeout) // the old lifetime is shorter already
	tb.want("temporary 3 @640, new 2* @930, old 1 @630", "")
}

func TestAMessageOverAnyOtherSetChangesNothing(t *testing.T) {
	tb := full(t)
	for _, over := range []ipsec.ID{0, 1, 3} {
		tb.sets.Received(over, at(410), timeout)
		tb.want("temporary 3 @640, new 2 @930, old 1* @630", "")
	}
}

func TestTheNewSetIsTakenIntoUseBeforeTheOldExpires(t *testing.T) {
	tb := full(t)
	if next := tb.sets.Next(timeout); next != at(598) {
		t.Errorf("the next tick is at %d", next.Unix())
	}
	tb.actions = tb.sets.Tick(at(597), timeout)
	tb.want("temporary 3 @640, new 2 @930, old 1* @630", "")
	tb.actions = tb.sets.Tick(at(598), timeout)
	tb.want("temporary 3 @640, new 2* @930, old 1 @630", "")
}

func TestAChallengeReplacesOnlyTheTemporarySet(t *testing.T) {
	tb := full(t)
	tb.challenge(4, 0, 410)
	tb.want("temporary 4 @650, new 2 @930, old 1* @630", "remove 3, install 4")
}

func TestReauthenticationKeepsTheSetThatBeganIt(t *testing.T) {
	tb := full(t)
	tb.actions = tb.sets.Authenticated(3, at(1000))
	tb.want("new 3 @1030, old 1* @630", "remove 2, extend 3")

	tb = full(t)
	tb.sets.Received(2, at(410), timeout)
	tb.challenge(4, 2, 410)
	tb.actions = tb.sets.Authenticated(4, at(1000))
	tb.want("new 4 @1030, old 2* @930", "remove 1, extend 4")
}

func TestInitialAuthenticationKeepsOnlyItsOwnSetAndUsesItAtOnce(t *testing.T) {
	tb := full(t)
	tb.challenge(4, 0, 410)
	tb.actions = tb.sets.Authenticated(4, at(1000))
	tb.want("new 4* @1030", "remove 2, remove 1, extend 4")
}

func TestANewSetLivesAtLeastAsLongAsThoseBefore(t *testing.T) {
	tb := full(t)
	tb.actions = tb.sets.Authenticated(3, at(500))
	tb.want("new 3 @930, old 1* @630", "remove 2, extend 3")
}

func TestASecondChallengeContinuesTheReauthentication(t *testing.T) {
	tb := full(t)
	tb.challenge(4, 3, 410)
	tb.actions = tb.sets.Authenticated(4, at(1000))
	tb.want("new 4 @1030, old 1* @630", "remove 2, extend 4")
}

func TestOnlyTheTemporarySetsOwnREGISTEREstablishesIt(t *testing.T) {
	tb := full(t)
	tb.actions = tb.sets.Authenticated(1, at(1000))
	tb.want("temporary 3 @640, new 2 @930, old 1* @630", "")
}

func TestARefreshOnlyLengthensTheLatestSet(t *testing.T) {
	tb := full(t)
	tb.actions = tb.sets.Refreshed(at(500))
	tb.want("temporary 3 @640, new 2 @930, old 1* @630", "")
	tb.actions = tb.sets.Refreshed(at(2000))
	tb.want("temporary 3 @640, new 2 @2030, old 1* @630", "extend 2")
}

func TestEachSetIsRemovedWhenItsLifetimeEnds(t *testing.T) {
	tb := full(t)
	tb.actions = tb.sets.Tick(at(630), timeout)
	tb.want("temporary 3 @640, new 2* @930", "remove 1")
	tb.actions = tb.sets.Tick(tb.sets.Next(timeout), timeout)
	tb.want("new 2* @930", "remove 3")
	tb.actions = tb.sets.Tick(tb.sets.Next(timeout), timeout)
	tb.want("", "remove 2")
}

func TestReleaseSparesAnAuthenticationInProgress(t *testing.T) {
	tb := full(t)
	tb.sets.Released(at(450))
	tb.actions = tb.sets.Tick(at(450), timeout)
	tb.want("temporary 3 @640", "remove 2, remove 1")
	tb.actions = tb.sets.Authenticated(3, at(1000))
	tb.want("new 3* @1030", "extend 3")
}
