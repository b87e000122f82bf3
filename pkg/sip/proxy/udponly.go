package proxy

import (
	"net/netip"
	"sync"
	"time"
)

const (
	udpOnlyFor  = time.Minute
	udpOnlySize = 4096
)

// udpOnly remembers the peers on which TCP has just failed, so that not every
// large request waits for another failure before it falls back to UDP.
type udpOnly struct {
	mu    sync.Mutex
	until map[netip.AddrPort]time.Time
}

func (u *udpOnly) add(peer netip.AddrPort) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.until == nil || len(u.until) >= udpOnlySize {
		u.until = map[netip.AddrPort]time.Time{}
	}
	u.until[peer] = time.Now().Add(udpOnlyFor)
}

func (u *udpOnly) has(peer netip.AddrPort) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Now().Before(u.until[peer])
}
