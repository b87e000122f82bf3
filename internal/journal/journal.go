// Package journal appends records to a file as JSON lines, without making
// their writers wait for the disk.
package journal

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

const (
	maxPending = 1 << 16
	flushDelay = 500 * time.Millisecond
	// Past maxSize the file becomes NAME.1, in place of the one before.
	maxSize = 256 << 20
)

// Journal is one file of records of type T.
type Journal[T any] struct {
	path string
	log  zerolog.Logger

	mu      sync.Mutex
	pending []T
	dropped int
	timer   *time.Timer // runs while anything is pending

	writing sync.Mutex
}

// Open checks that the file can be written. It is private to the owner.
func Open[T any](path string, log zerolog.Logger) (*Journal[T], error) {
	j := &Journal[T]{path: path, log: log}
	return j, j.write(nil)
}

// Add queues a record. It never blocks.
func (j *Journal[T]) Add(record T) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.pending) == maxPending {
		j.dropped++
		return
	}
	if j.pending = append(j.pending, record); j.timer == nil {
		j.timer = time.AfterFunc(flushDelay, func() {
			if err := j.Flush(); err != nil {
				j.log.Error().Err(err).Str("file", j.path).Msg("records were lost")
			}
		})
	}
}

// Flush writes what is queued.
func (j *Journal[T]) Flush() error {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.mu.Lock()
	batch, dropped := j.pending, j.dropped
	if j.timer != nil {
		j.timer.Stop()
	}
	j.pending, j.dropped, j.timer = nil, 0, nil
	j.mu.Unlock()
	err := j.write(batch)
	if dropped > 0 {
		err = errors.Join(err, fmt.Errorf("the disk fell %d records behind", dropped))
	}
	return err
}

// write opens the file each time, so that an operator may move it away.
func (j *Journal[T]) write(batch []T) error {
	if info, err := os.Stat(j.path); err == nil && info.Mode().IsRegular() && info.Size() >= maxSize {
		if err := os.Rename(j.path, j.path+".1"); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(j.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(file, 16<<10)
	encoder := json.NewEncoder(out)
	for _, record := range batch {
		if err = encoder.Encode(record); err != nil {
			break
		}
	}
	return errors.Join(err, out.Flush(), file.Close())
}
