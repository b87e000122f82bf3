package transaction

import (
	"runtime"
	"sync"
)

// crewQueue is short, so that a real backlog stays in the socket, where it is measured.
const crewQueue = 64

// crew runs calls on the other cores while a port's reader is behind. A reader
// that keeps up runs them itself, which is cheaper.
type crew struct {
	mu      sync.Mutex
	queue   []*Call
	workers int
}

// take queues a call that the caller has claimed, if there is room.
func (w *crew) take(c *Call) bool {
	spare := runtime.GOMAXPROCS(0) - 1
	w.mu.Lock()
	defer w.mu.Unlock()
	if spare == 0 || len(w.queue) == crewQueue {
		return false
	}
	if w.queue = append(w.queue, c); w.workers < min(spare, len(w.queue)) {
		w.workers++
		go w.work()
	}
	return true
}

func (w *crew) work() {
	for {
		w.mu.Lock()
		if len(w.queue) == 0 {
			w.workers--
			w.mu.Unlock()
			return
		}
		var c *Call
		c, w.queue = shift(w.queue)
		w.mu.Unlock()
		c.run()
	}
}
