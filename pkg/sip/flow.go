package sip

import (
	"net/netip"
	"strings"
)

// Transport is the way a message travels.
type Transport uint8

// The transports. InProcess is the hop between two roles of one process.
const (
	UDP Transport = iota + 1
	TCP
	TLS
	WSS
	InProcess
)

var transportNames = [...]string{"none", UDP: "UDP", TCP: "TCP", TLS: "TLS", WSS: "WSS", InProcess: "in-process"}

func (t Transport) String() string { return transportNames[t] }

// ParseTransport reads the name of a network transport in any letter case.
func ParseTransport(name string) (Transport, bool) {
	for t := UDP; t < InProcess; t++ {
		if strings.EqualFold(name, t.String()) {
			return t, true
		}
	}
	return 0, false
}

// Reliable reports whether the transport makes retransmission needless.
func (t Transport) Reliable() bool { return t != UDP }

// Secure reports whether the transport runs over TLS.
func (t Transport) Secure() bool { return t == TLS || t == WSS }

// DefaultPort is the port of a URI or Via that gives none.
func (t Transport) DefaultPort() uint16 {
	if t.Secure() {
		return 5061
	}
	return 5060
}

// Flow is the path of a message as this element sees it. Trust comes from the
// flow, and on a protected port the flow identifies the SA.
type Flow struct {
	Transport     Transport
	Local, Remote netip.AddrPort
}

// ConnectionID tells apart the connections that have had one [Flow]. It is
// random, so it does not repeat after a restart either.
type ConnectionID uint64

// Valid reports whether f is set.
func (f Flow) Valid() bool { return f.Transport != 0 }

func (f Flow) String() string {
	return f.Transport.String() + " " + f.Local.String() + " <-> " + f.Remote.String()
}

// Load says how hard pressed the port was that a message arrived on.
type Load struct {
	// Queued means that the message had to wait for those before it.
	Queued bool
	// Noisy means that its source sends far more than its share.
	Noisy bool
	// Excess means that the port is falling behind, and that this source is among
	// those to turn away.
	Excess bool
}
