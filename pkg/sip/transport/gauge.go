package transport

import (
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/socket"
)

const (
	queuedAfter = 10 * time.Millisecond
	// A port is behind once lateRun datagrams in a row have waited for lateAfter,
	// which is well short of T1. A hiccup of the host is then no overload.
	lateAfter = 150 * time.Millisecond
	lateRun   = 100
	// If 503s have not helped by floodAfter, a noisy source is not even parsed.
	floodAfter = time.Second
	// A source is noisy with more than noisyRate messages in a second, if on a
	// shared port that is also more than 1/noisyShare of them all.
	noisyRate  = 200
	noisyShare = 8
	sourceBins = 256
)

var binSeed = maphash.MakeSeed()

// gauge watches one UDP port, for its reader.
type gauge struct {
	halved         time.Time // counts halve each second
	bins           [sourceBins]uint32
	total, loudest uint32

	late        int
	overflowed  time.Time
	behindSince time.Time
}

// measure counts a datagram. When the port is behind, the excess is the noisy
// sources if they are the cause, and otherwise everyone.
func (g *gauge) measure(from netip.Addr, backlog socket.Backlog) (load sip.Load, drop bool) {
	now := time.Now()
	if seconds := now.Sub(g.halved) / time.Second; seconds > 0 {
		for i := range g.bins {
			g.bins[i] >>= seconds
		}
		g.halved, g.total, g.loudest = now, g.total>>seconds, g.loudest>>seconds
	}
	host, _ := from.Prefix(min(from.BitLen(), 64)) // an IPv6 host has a /64
	count := &g.bins[maphash.Comparable(binSeed, host)%sourceBins]
	*count++
	g.total, g.loudest = g.total+1, max(g.loudest, *count)
	noisy := func(n uint32) bool { return n > noisyRate && n > g.total/noisyShare }
	load.Noisy, load.Queued = noisy(*count), backlog.Waited > queuedAfter

	if g.late++; backlog.Waited < lateAfter {
		g.late = 0
	}
	if backlog.Overflowed {
		g.overflowed = now
	}
	if g.late < lateRun && now.Sub(g.overflowed) > lateAfter {
		g.behindSince = now
		return load, false
	}
	flooded := now.Sub(g.behindSince) > floodAfter
	load.Excess = load.Noisy || !noisy(g.loudest)
	return load, load.Noisy && flooded && g.late >= lateRun
}

// pace watches one connection, for its reader. Each has a goroutine of its own,
// so none can starve another.
type pace struct {
	second time.Time
	count  int
}

func (p *pace) measure(now time.Time, behind time.Duration) sip.Load {
	if now.Sub(p.second) >= time.Second {
		p.second, p.count = now, p.count/2
	}
	p.count++
	noisy := p.count > noisyRate
	return sip.Load{Noisy: noisy, Excess: noisy && behind > 2*lateAfter}
}
