package sip

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

// MagicCookie starts the branch of every RFC 3261 transaction.
const MagicCookie = "z9hG4bK"

// Via is one value of the Via header.
type Via struct {
	Transport string // as written; any token is legal
	Host      string
	Port      uint16 // 0 if absent
	Params    Params
}

// ParseVia reads one via-parm.
func ParseVia(s string) (Via, error) {
	head, params := SplitParams(s)
	name, head, _ := strings.Cut(head, "/")
	version, head, _ := strings.Cut(head, "/")
	head = trim(head)
	space := indexIn(head, spaces)
	if space < 0 || !tokenChars.spans(trim(name)) || !tokenChars.spans(trim(version)) || !tokenChars.spans(head[:space]) {
		return Via{}, errors.New("expected SIP/2.0/transport host")
	}
	v := Via{Transport: head[:space]}
	var err error
	if v.Host, v.Port, err = parseHostPort(trim(head[space:])); err != nil {
		return Via{}, err
	}
	if v.Params, err = parseParams(string(params)); err != nil {
		return Via{}, err
	}
	return v, nil
}

// Branch returns the branch parameter.
func (v Via) Branch() string { return v.Params.Get("branch") }

// Addr returns the sent-by host if it is an IP address.
func (v Via) Addr() (netip.Addr, bool) { return hostAddr(v.Host) }

// Source returns the address that the request really came from: the received
// parameter, or else the sent-by host.
func (v Via) Source() (netip.Addr, bool) {
	if received, ok := v.Params.Lookup("received"); ok {
		return hostAddr(strings.Trim(received, "[]"))
	}
	return v.Addr()
}

// ReceivedFrom records the source of a request (RFC 3261 18.2.1, RFC 3581 4).
// Whatever the sender put in received or rport is overwritten.
func (v Via) ReceivedFrom(source netip.AddrPort) Via {
	from := source.Addr().WithZone("")
	v.Params = v.Params.Without("received")
	rport := v.Params.Has("rport")
	if addr, _ := v.Addr(); rport || addr != from {
		v.Params = v.Params.With("received", from.String())
	}
	if rport {
		v.Params = v.Params.With("rport", strconv.Itoa(int(source.Port())))
	}
	return v
}

func (v Via) String() string {
	var scratch [160]byte
	b := append(append(append(scratch[:0], "SIP/2.0/"...), v.Transport...), ' ')
	return string(append(appendHostPort(b, v.Host, v.Port), v.Params...))
}
