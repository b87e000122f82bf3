package transaction

import (
	"sync"
	"time"
)

// lingerGrain is how late a finished transaction may end.
const lingerGrain = 250 * time.Millisecond

// linger is After for the end of a finished transaction. These are most of all
// timers, so they fall on a grid, where many share one wake-up and one goroutine.
func (c *Call) linger(d time.Duration, end func()) *Timer {
	t := c.After(d, end)
	t.at, t.swept = t.at.Add((lingerGrain-time.Duration(t.at.UnixNano())%lingerGrain)%lingerGrain), true
	return t
}

// sweeper wakes the calls whose next timer is on the grid.
type sweeper struct {
	mu      sync.Mutex
	batches map[int64]*batch
}

type batch struct {
	timer *time.Timer
	calls []*Call
}

func (s *sweeper) add(c *Call, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := at.UnixNano()
	b := s.batches[key]
	if b == nil {
		b = &batch{timer: time.AfterFunc(time.Until(at), func() { s.sweep(key) })}
		s.batches[key] = b
	}
	b.calls = append(b.calls, c)
}

func (s *sweeper) sweep(key int64) {
	s.mu.Lock()
	b := s.batches[key]
	delete(s.batches, key)
	s.mu.Unlock()
	for _, c := range b.calls {
		c.resume(c.fireDue)
	}
}

func (s *sweeper) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.batches {
		b.timer.Stop()
	}
}
