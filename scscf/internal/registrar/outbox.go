package registrar

import (
	"slices"
	"sync"
)

// maxWaiting bounds the third-party REGISTERs of one Call-ID that are in line. More go at once.
const maxWaiting = 8

// outbox holds a third-party REGISTER back until the one before it is answered
// (RFC 3261 10.2). Only that answer tells which instance of the server it is for.
type outbox struct {
	mu    sync.Mutex
	lines map[string][]announcement // by Call-ID; the first is under way
}

// admit reports whether a is to be sent now.
func (o *outbox) admit(a announcement) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.lines == nil {
		o.lines = map[string][]announcement{}
	}
	id := a.request.CallID()
	ahead := len(o.lines[id])
	if ahead < maxWaiting {
		o.lines[id] = append(o.lines[id], a)
	}
	return ahead == 0 || ahead == maxWaiting
}

// after returns what has been waiting for the answer to a. If the server was
// silent that is the whole line, which would otherwise time out one by one.
func (o *outbox) after(a announcement, silent bool) []announcement {
	o.mu.Lock()
	defer o.mu.Unlock()
	id := a.request.CallID()
	switch line := o.lines[id]; {
	case len(line) == 0 || line[0].request != a.request:
	case len(line) == 1 || silent:
		delete(o.lines, id)
		return line[1:]
	default:
		o.lines[id] = slices.Delete(line, 0, 1)
		return []announcement{o.lines[id][0]}
	}
	return nil
}
