package hss

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/imscore/imscore/pkg/aka"
)

const commitTimeout = 2 * time.Minute // enough for the largest import

var errClosed = errors.New("the HSS has stopped")

// batch is the changes that go to the store in one commit. Each is keyed by
// what it changes, so the number of subscribers bounds it.
type batch struct {
	edit    Change
	bounds  map[*counter]aka.SQN
	states  map[setKey]transition
	changes int // to states
	// Only in a pool:
	flags  map[*user]Flags
	pushes []push

	outcome
}

// outcome is how a write went. err may be read once done is closed.
type outcome struct {
	done chan struct{}
	err  error
}

func newOutcome() outcome { return outcome{done: make(chan struct{})} }

func failed(err error) *outcome {
	o := newOutcome()
	o.err = err
	close(o.done)
	return &o
}

type setKey struct {
	impi string
	set  uint8
}

type transition struct {
	from registration
	to   Registration
}

func newBatch() *batch {
	return &batch{bounds: map[*counter]aka.SQN{}, states: map[setKey]transition{}, flags: map[*user]Flags{}, outcome: newOutcome()}
}

func (o *outcome) wait(ctx context.Context) error {
	select {
	case <-o.done:
		return o.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *batch) change() (c Change, needed bool) {
	c = b.edit
	c.Put.SQNs = make(map[string]aka.SQN, len(b.bounds))
	for counter, bound := range b.bounds {
		c.Put.SQNs[counter.sim] = bound
	}
	for _, t := range b.states {
		c.Put.Registrations = append(c.Put.Registrations, t.to)
	}
	c.Put.Flags = slices.Collect(maps.Values(b.flags))
	puts := len(b.bounds) + len(b.states) + len(c.Put.Subscribers) + len(c.Put.Profiles)
	return c, puts+len(c.RemoveSubscribers)+len(c.RemoveProfiles) > 0
}

// record changes the state of a set, in memory now and in the store with the open batch.
func (h *HSS) record(u *user, r registration) {
	old := u.get(r.set)
	u.put(r)
	form := registration.stored
	if h.pool != nil {
		form = registration.whole // the answer to a challenge may go to another HSS
	}
	if form(old, u.IMPI) == form(r, u.IMPI) {
		return
	}
	key := setKey{u.IMPI, r.set}
	if earlier, ok := h.open.states[key]; ok {
		old = earlier.from
	}
	h.open.states[key] = transition{old, form(r, u.IMPI)}
	h.open.changes++
	h.flush()
}

// queue is record by way of Config.Queue. It declines whatever might overtake
// an earlier change to the same set.
func (h *HSS) queue(u *user, r registration) bool {
	key, stored := setKey{u.IMPI, r.set}, r.stored(u.IMPI)
	if h.cfg.Queue == nil || h.pool != nil || h.closed || len(h.editing) > 0 || h.open.has(key) || h.writing.has(key) ||
		stored == u.get(r.set).stored(u.IMPI) || !h.cfg.Queue(stored) {
		return false
	}
	u.put(r)
	return true
}

func (b *batch) has(key setKey) (found bool) {
	if b != nil {
		_, found = b.states[key]
	}
	return found
}

// flag sets a user's flags, which only a pool stores.
func (h *HSS) flag(u *user, digestName string, reassignable bool) {
	if h.pool != nil && (u.digestName != digestName || u.reassignable != reassignable) {
		h.open.flags[u] = Flags{IMPI: u.IMPI, DigestName: digestName, Reassignable: reassignable}
	}
	u.digestName, u.reassignable = digestName, reassignable
}

// flush has the open batch written soon, and returns it.
func (h *HSS) flush() *batch {
	select {
	case h.wake <- struct{}{}:
	default:
	}
	return h.open
}

// write commits batch after batch. Each gathers while the store is busy with the last.
func (h *HSS) write() {
	defer close(h.stopped)
	for range h.wake {
		h.mu.Lock()
		b, last := h.open, h.closed
		h.open, h.writing = newBatch(), b
		if last {
			h.open.err = errClosed
			close(h.open.done)
		}
		h.mu.Unlock()

		b.err = h.commit(b)
		h.settle(b)
		close(b.done)
		if last {
			return
		}
	}
}

func (h *HSS) commit(b *batch) error {
	change, needed := b.change()
	if !needed {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), commitTimeout)
	defer cancel()
	err := h.cfg.Store.Commit(ctx, change)
	if err != nil {
		h.cfg.Log.Error().Err(err).Msg("the store refused a write")
	}
	return err
}

// settle brings memory in line with the outcome of a commit. A failed request
// leaves the registration state as it was (TS 29.228 6.1.2.1).
func (h *HSS) settle(b *batch) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.writing = nil; b.err == nil {
		for c, bound := range b.bounds {
			c.stored = min(bound, c.bound)
		}
		return
	}
	for key, t := range b.states {
		if later, ok := h.open.states[key]; ok {
			h.open.states[key] = transition{t.from, later.to}
		} else if u := h.index.private[key.impi]; u != nil && u.hasSet(key.set) {
			u.put(t.from)
		}
	}
}
