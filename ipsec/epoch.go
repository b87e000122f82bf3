package ipsec

// Epoch counts the restarts that a set has outlived. Each epoch has a range of
// outbound sequence numbers to itself, above those before it, so a set can be
// put back with no record of how many packets it has sent. The peer sees only a
// jump forwards, which its replay window follows (RFC 4303 3.4.3).
//
// The caller makes sure, before it installs a set, that no later process can
// give that set the same epoch or an earlier one.
type Epoch uint8

// EpochSize is the span of an epoch's sequence numbers. An SA that has used them
// up sends no more.
const EpochSize = 1 << 24

// Range returns the first and the last sequence number of the epoch.
func (e Epoch) Range() (first, last uint32) {
	base := uint32(e) * EpochSize
	return base + 1, base + (EpochSize - 1)
}
