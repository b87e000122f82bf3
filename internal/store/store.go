// Package store keeps the HSS's data and the CSCFs' records: in SQLite in the
// data directory, or in PostgreSQL. One schema and one set of statements serve both.
package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/pkg/keep"
)

const openTimeout = 30 * time.Second

// Options says where a store is.
type Options struct {
	Dir string
	Log zerolog.Logger
}

// Store is an open store. Several processes may have it open.
type Store struct {
	engine engine
	name   string // for errors
	log    zerolog.Logger

	stop    context.CancelFunc
	workers sync.WaitGroup
	dirty   chan struct{} // the open group has work
	urgent  chan struct{} // somebody waits for it

	mu      sync.Mutex
	open    *group
	writing *group // nil between commits
	failure error  // of the last commit
	closed  bool
}

var (
	_ hss.Store  = (*Store)(nil)
	_ keep.Store = (*Store)(nil)
)

// Open makes the store if need be, private to the owner, and brings its schema up to date.
func Open(ctx context.Context, o Options) (*Store, error) {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	s := &Store{
		name: filepath.Join(o.Dir, databaseFile), log: o.Log,
		open: newGroup(), dirty: make(chan struct{}, 1), urgent: make(chan struct{}, 1),
	}
	var err error
	if s.engine, err = openSQLite(ctx, o.Dir); err != nil {
		return nil, s.named(err)
	}
	running, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.workers.Go(func() { s.write(running) })
	s.workers.Go(func() { s.pruneRegularly(running) })
	return s, nil
}

// Ready returns why the store takes no writes, or nil.
func (s *Store) Ready() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure
}

// Close commits what is outstanding.
func (s *Store) Close() error {
	s.stop()
	s.workers.Wait()
	return errors.Join(s.Ready(), s.engine.close())
}

func (s *Store) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store %s: %w", s.name, err)
}
