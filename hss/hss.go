// Package hss is the Home Subscriber Server: it holds the subscribers, makes
// their authentication vectors and answers Cx (TS 29.228 clause 6).
//
// Every request is answered from memory. Changes are written through to a
// [Store], many to a commit.
package hss

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/imscore/imscore/pkg/cx"
)

// Config is what an HSS needs.
type Config struct {
	Store Store
	// Domain is the home network. It is the digest realm, and completes a bare user name.
	Domain string
	// IND is the part of each SQN that is ours. The zero value means [DefaultIND].
	IND IND
	// ProvisionOnly says that few vectors or none will be asked for, so that no
	// SQNs are reserved ahead.
	ProvisionOnly bool
	Log           zerolog.Logger
}

// HSS implements [cx.HSS]. It is safe for concurrent use.
type HSS struct {
	cfg     Config
	pushes  *pushQueue
	editing chan struct{} // held for the whole of one edit
	wake    chan struct{} // the open batch has work
	stopped chan struct{} // the writer has ended

	// The index and the profiles change only under both editing and mu, so either suffices to read them.
	mu       sync.Mutex
	index    index
	profiles map[string]*profile
	counters map[string]*counter // by SIM; outlives the subscriber
	open     *batch
	closed   bool
}

var _ cx.HSS = (*HSS)(nil)

// New loads the store and returns a running HSS.
func New(cfg Config) (*HSS, error) {
	if cfg.Store == nil || cfg.Domain == "" {
		return nil, errors.New("an HSS needs a store and a domain")
	}
	cfg.Domain = strings.ToLower(cfg.Domain)
	if cfg.IND == (IND{}) {
		cfg.IND = DefaultIND()
	}
	if err := cfg.IND.check(); err != nil {
		return nil, err
	}
	h := &HSS{
		cfg:     cfg,
		editing: make(chan struct{}, 1),
		wake:    make(chan struct{}, 1),
		stopped: make(chan struct{}),
		open:    newBatch(),
	}
	if err := h.load(context.Background()); err != nil {
		return nil, fmt.Errorf("load the subscribers: %w", err)
	}
	h.pushes = newPushQueue(cfg.Log, h.profileRefused, h.emergencyKept)
	go h.write()
	return h, nil
}

func (h *HSS) load(ctx context.Context) error {
	stored, err := h.cfg.Store.LoadAll(ctx)
	if err != nil {
		return err
	}
	h.profiles = map[string]*profile{DefaultProfile: newProfile(Profile{Name: DefaultProfile})}
	for _, p := range stored.Profiles {
		h.profiles[p.Name] = newProfile(p)
	}
	if err := h.loadCounters(ctx, stored.SQNs); err != nil {
		return err
	}
	h.index = newIndex(len(stored.Subscribers))
	for _, s := range stored.Subscribers {
		if h.profiles[s.profileName()] == nil {
			return fmt.Errorf("%s has the profile %q, which is not stored", s.IMPI, s.Profile)
		}
		h.index.add(&user{Subscriber: &s, sqn: h.counterOf(&s)})
	}
	for _, r := range stored.Registrations {
		if u := h.index.private[r.IMPI]; u != nil && u.hasSet(r.Set) {
			u.put(registration{set: r.Set, state: r.State, server: server{r.ServerName, r.Origin}})
		}
	}
	return nil
}

// Attach says where RTR and PPR go: to local for a user whose S-CSCF called
// from this process, and through remote for the others. Either may be nil.
func (h *HSS) Attach(local cx.SCSCF, remote cx.Pusher) { h.pushes.attach(local, remote) }

// Domain returns the home network.
func (h *HSS) Domain() string { return h.cfg.Domain }

// Close writes what is outstanding and abandons pushes that are not yet
// answered. It does not close the store.
func (h *HSS) Close() error {
	h.pushes.close()
	h.mu.Lock()
	h.closed = true
	last := h.flush()
	h.mu.Unlock()
	<-h.stopped
	if errors.Is(last.err, errClosed) {
		return nil
	}
	return last.err
}
