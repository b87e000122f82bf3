package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// ErrInUse means that another process has a claim on the directory.
var ErrInUse = errors.New("in use by another imscore process")

// Claim takes a named lock on a data directory, which it makes if need be. It
// waits at most so long. The kernel drops the lock however the process ends.
func Claim(dir, name string, wait time.Duration) (io.Closer, error) {
	var lock *os.File
	err := makePrivate(dir)
	if err == nil {
		lock, err = os.OpenFile(filepath.Join(dir, name+".lock"), os.O_RDWR|os.O_CREATE, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the data directory: %w; choose another with --data", err)
	}
	for deadline := time.Now().Add(wait); ; time.Sleep(10 * time.Millisecond) {
		switch err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
		case err == nil:
			return lock, nil
		case !errors.Is(err, syscall.EWOULDBLOCK):
			return nil, errors.Join(fmt.Errorf("lock %s: %w", lock.Name(), err), lock.Close())
		case !time.Now().Before(deadline):
			return nil, errors.Join(fmt.Errorf("%s is %w (%s); stop it or choose another --data", dir, ErrInUse, name), lock.Close())
		}
	}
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
