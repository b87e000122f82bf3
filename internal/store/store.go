// Package store keeps the core's data in a directory, in SQLite. Its SQL is
// the part that SQLite and PostgreSQL share.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"syscall"

	_ "modernc.org/sqlite" // the driver
)

const (
	databaseFile = "imscore.db"
	lockFile     = "imscore.lock"
	// With synchronous=FULL a commit survives a power cut, and so does an SQN.
	pragmas = "_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)" +
		"&_pragma=secure_delete(FAST)&_pragma=journal_size_limit(16777216)"
)

// ErrInUse means that another process owns the directory.
var ErrInUse = errors.New("the store is in use by another imscore process")

// Store is an open data directory. It implements hss.Store.
type Store struct {
	db   *sql.DB
	lock *os.File
}

// Open makes the directory and the store if need be, private to the owner, and
// brings the schema up to date. One process at a time may have it open.
func Open(dir string) (*Store, error) {
	lock, err := own(dir)
	if errors.Is(err, ErrInUse) {
		return nil, fmt.Errorf("%s: %w; stop it or choose another --data", dir, err)
	} else if err != nil {
		return nil, fmt.Errorf("cannot use the data directory: %w; choose another with --data", err)
	}
	path := filepath.Join(dir, databaseFile)
	db, err := openDatabase(path)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), lock.Close())
	}
	return &Store{db: db, lock: lock}, nil
}

// Close releases the directory.
func (s *Store) Close() error { return errors.Join(s.db.Close(), s.lock.Close()) }

// own takes a lock that the kernel drops when the process ends, however it ends.
func own(dir string) (*os.File, error) {
	if err := makePrivate(dir); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(filepath.Join(dir, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = lock.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrInUse
		}
		return nil, err
	}
	return lock, nil
}

// makePrivate leaves the mode of a directory that already holds files: it may
// be /tmp or a home. Our files in it are private all the same.
func makePrivate(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	if err == nil && len(entries) == 0 {
		_ = os.Chmod(dir, 0o700) // a volume may belong to another user
	}
	return err
}

func openDatabase(path string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// SQLite gives its WAL and index files the mode of the database file.
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(file.Chmod(0o600), file.Close()); err != nil {
		return nil, err
	}
	db, err := sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: pragmas}).String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	if err := transact(context.Background(), db, migrate); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func transact(ctx context.Context, db *sql.DB, work func(context.Context, *sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	// The transaction as a whole obeys ctx. The driver would watch it with a goroutine per statement.
	if err := work(context.WithoutCancel(ctx), tx); err != nil {
		_ = tx.Rollback() // a full disk has rolled it back already
		return err
	}
	return tx.Commit()
}
