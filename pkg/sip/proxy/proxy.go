// Package proxy is a stateful SIP proxy engine (RFC 3261 16). It knows no
// role: a role calls [Proxy.Begin], edits the request as its clause of the
// specification says, and names the targets.
package proxy

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// The causes that the engine decides.
const (
	CauseBadScheme    sip.Cause = "unsupported-uri-scheme"
	CauseBadExtension sip.Cause = "unsupported-extension"
	CauseTooManyHops  sip.Cause = "too-many-hops"
	CauseLoop         sip.Cause = "loop"
	CauseTooBroad     sip.Cause = "too-many-forks"
	CauseNoTarget     sip.Cause = "no-target"
	CauseUnknownHost  sip.Cause = "unknown-host"
	CauseUnreachable  sip.Cause = "next-hop-unreachable"
	CauseTimeout      sip.Cause = "next-hop-timeout"
)

// Config describes a proxy.
type Config struct {
	// Home is the port that requests leave from, unless a target names its hops.
	Home netip.AddrPort
	// Owns reports whether a URI names this element. URIs with the address of
	// Home always do. It may be nil.
	Owns func(sip.URI) bool
	// Extensions are the option tags accepted in Proxy-Require.
	Extensions []string
	// Locator finds hosts by name. With none, only IP addresses are reached.
	Locator Locator
}

// Proxy is the engine of one element.
type Proxy struct {
	node   *transaction.Node
	config Config
	seed   maphash.Seed
	noTCP  udpOnly
}

// New returns an engine that sends through node.
func New(node *transaction.Node, config Config) *Proxy {
	return &Proxy{node: node, config: config, seed: maphash.MakeSeed()}
}

// Owns reports whether uri names this element.
func (p *Proxy) Owns(uri sip.URI) bool {
	if !uri.IsSIP() {
		return false
	}
	addr, ok := uri.AddrPort()
	return ok && addr == p.config.Home || p.config.Owns != nil && p.config.Owns(uri)
}

// Begin validates the request (16.3) and takes this element off its route
// (16.4). If the request cannot be proxied, Begin answers it and returns nil.
func (p *Proxy) Begin(tx *transaction.Server) *Relay {
	req := tx.Request()
	r := &Relay{proxy: p, tx: tx, invite: req.Method == sip.Invite, mark: p.loopMark(req)}
	if refusal := validate(req, r.mark); refusal != nil {
		tx.Refuse(refusal)
		return nil
	}
	if req.Method != sip.Ack && !p.Supports(tx, sip.HProxyRequire, p.config.Extensions...) {
		return nil
	}
	if refusal := r.consumeRoute(req); refusal != nil {
		tx.Refuse(refusal)
		return nil
	}
	if r.invite {
		tx.OnCancel(r.cancelledUpstream)
	}
	return r
}

// Supports checks Require or Proxy-Require against the known option tags. If
// another is demanded it answers 420 and returns false.
func (p *Proxy) Supports(tx *transaction.Server, h sip.Header, known ...string) bool {
	resp := p.BadExtension(tx.Request(), h, known...)
	if resp != nil {
		tx.Respond(resp)
	}
	return resp == nil
}

// BadExtension returns the 420 that [Proxy.Supports] would send, or nil.
func (p *Proxy) BadExtension(req *sip.Message, h sip.Header, known ...string) *sip.Message {
	var unknown []string
	for tag := range req.Values(h) {
		if !slices.ContainsFunc(known, func(k string) bool { return strings.EqualFold(k, tag) }) {
			unknown = append(unknown, tag)
		}
	}
	if unknown == nil {
		return nil
	}
	list := strings.Join(unknown, ", ")
	resp := p.node.Refusal(req, sip.Refuse(sip.StatusBadExtension, CauseBadExtension, "%s asks for %.100s", h, list))
	resp.Add(sip.HUnsupported, list)
	return resp
}

func validate(req *sip.Message, mark string) *sip.Refusal {
	switch scheme := req.RequestURI.Scheme; scheme {
	case sip.SchemeSIP, sip.SchemeSIPS, sip.SchemeTel, sip.SchemeURN, sip.SchemeIM, sip.SchemePres:
	default:
		return sip.Refuse(sip.StatusUnsupportedURIScheme, CauseBadScheme, "the scheme %.40q is not sip, sips, tel, urn, im or pres", scheme)
	}
	if hops, ok := req.Uint(sip.HMaxForwards); ok && hops == 0 {
		return sip.Refuse(sip.StatusTooManyHops, CauseTooManyHops, "Max-Forwards is 0")
	}
	for via := range req.Lines(sip.HVia) {
		if strings.Contains(via, mark) {
			return sip.Refuse(sip.StatusLoopDetected, CauseLoop, "the request came back with the same target and route")
		}
	}
	return nil
}

// loopMark digests what decides the routing of a request. It goes into our
// branch, where it tells a loop from a spiral (RFC 5393 4.2). The seed is this
// element's own, so another element's mark never matches.
func (p *Proxy) loopMark(req *sip.Message) string {
	sum := maphash.Comparable(p.seed, req.RequestURI)
	for route := range req.Values(sip.HRoute) {
		sum = sum*31 + maphash.String(p.seed, route)
	}
	return strconv.FormatUint(sum>>14|1<<50, 36)
}

// consumeRoute is RFC 3261 16.4. A Route entry of ours counts before the
// Request-URI, which a phone may have chosen to look like one.
func (r *Relay) consumeRoute(req *sip.Message) *sip.Refusal {
	top := req.First(sip.HRoute)
	if top == "" {
		return nil
	}
	route, err := sip.ParseAddress(top)
	switch {
	case err != nil:
		return sip.Malformed(sip.HRoute, err)
	case r.proxy.Owns(route.URI):
		r.route = route.URI
		req.Pop(sip.HRoute)
	case req.RequestURI.Params.Has("lr") && r.proxy.Owns(req.RequestURI):
		// A strict router put our Record-Route in the Request-URI.
		routes := slices.Collect(req.Values(sip.HRoute))
		target, err := sip.ParseAddress(routes[len(routes)-1])
		if err != nil {
			return sip.Malformed(sip.HRoute, err)
		}
		r.route, req.RequestURI = req.RequestURI, target.URI
		req.Set(sip.HRoute, routes[:len(routes)-1]...)
	}
	return nil
}
