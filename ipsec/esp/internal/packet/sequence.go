package packet

import "github.com/imscore/imscore/ipsec"

// WindowSize is how far behind the newest packet another may arrive (RFC 4303 3.4.3).
const WindowSize = 64

// Window remembers which sequence numbers an inbound SA has accepted.
type Window struct {
	newest uint32
	seen   uint64 // bit i is newest-i
}

// Fresh reports whether a packet with the number may be accepted.
func (w *Window) Fresh(sequence uint32) bool {
	age := w.newest - sequence
	return sequence > w.newest || sequence != 0 && age < WindowSize && w.seen&(1<<age) == 0
}

// Accept records a fresh number, once its packet has proved genuine.
func (w *Window) Accept(sequence uint32) {
	if sequence > w.newest {
		w.seen <<= sequence - w.newest
		w.newest = sequence
	}
	w.seen |= 1 << (w.newest - sequence)
}

// Counter is how many sequence numbers an outbound SA has used.
type Counter uint32

// Next reports false once the epoch's numbers are used up: they never wrap
// (RFC 4303 3.3.3), and never reach those of a later run.
func (c *Counter) Next(epoch ipsec.Epoch) (uint32, bool) {
	first, last := epoch.Range()
	if uint32(*c) > last-first {
		return 0, false
	}
	*c++
	return first + uint32(*c) - 1, true
}
