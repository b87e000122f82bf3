// Package diameter is the peer layer of the Diameter base protocol (RFC 6733):
// capabilities exchange, the watchdog of RFC 3539, disconnection, and the
// delivery of requests in both directions, over TCP or SCTP.
//
// It knows no application. One describes its AVPs as [Attribute] values, and
// gives [Dial] or [Listen] an [Application] that answers its requests.
package diameter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/imscore/imscore/pkg/socket"
)

// DefaultPort is the port of Diameter on both transports.
const DefaultPort = 3868

const (
	defaultTimeout  = 5 * time.Second
	defaultWatchdog = 30 * time.Second
	minWatchdog     = 6 * time.Second // RFC 3539 3.4.1
)

// The errors of a request that got no answer.
var (
	// ErrNoPeer means that no peer is up that could take the request.
	ErrNoPeer = errors.New("no Diameter peer is up")
	// ErrTimeout means that a peer took the request and did not answer in time.
	ErrTimeout = errors.New("the Diameter peer did not answer in time")
)

// Node is this end of a connection. Only Host and Realm must be set.
type Node struct {
	Host, Realm string
	// Network defaults to the operating system's. SCTP needs a [socket.System].
	Network socket.Network
	// Timeout bounds a request, a handler and an attempt to connect. The default is 5 s.
	Timeout time.Duration
	// Watchdog is Twinit of RFC 3539: at least 6 s, and by default 30 s.
	Watchdog time.Duration
	Log      zerolog.Logger
}

// Application is what a node speaks above the base protocol.
type Application struct {
	ID uint32
	// Vendors are those whose AVPs it uses. The first, if any, defined it.
	Vendors []uint32
	// Handlers answer its requests, by command code.
	Handlers map[uint32]Handler
}

// Handler returns the AVPs of the answer to a request. Session-Id, Origin-Host,
// Origin-Realm and Proxy-Info are added to them. Handlers run concurrently.
type Handler func(ctx context.Context, request *Message) AVPs

// node is the state that the connections of one client or server share.
type node struct {
	Node
	app      Application
	origin   AVPs
	started  uint32 // Origin-State-Id, in Unix seconds
	endToEnd atomic.Uint32
	sessions atomic.Uint64
}

func newNode(config Node, app Application) (*node, error) {
	if !isIdentity(config.Host) || !isIdentity(config.Realm) {
		return nil, fmt.Errorf("the Diameter host %q and realm %q must both be domain names", config.Host, config.Realm)
	}
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	config.Watchdog = cmp.Or(config.Watchdog, defaultWatchdog)
	if config.Timeout < 0 {
		return nil, fmt.Errorf("the Diameter time-out %s is negative", config.Timeout)
	}
	if config.Watchdog < minWatchdog {
		return nil, fmt.Errorf("the Diameter watchdog interval %s is below the minimum of %s", config.Watchdog, minWatchdog)
	}
	if config.Network == nil {
		config.Network = socket.System{}
	}
	n := &node{Node: config, app: app, started: uint32(time.Now().Unix())}
	n.origin = AVPs{OriginHost.Text(config.Host), OriginRealm.Text(config.Realm)}
	// Both start from the clock, so as not to repeat after a restart (RFC 6733 3, 8.8).
	n.endToEnd.Store(n.started<<20 | rand.Uint32N(1<<20))
	n.sessions.Store(uint64(n.started)<<32 | uint64(rand.Uint32()))
	return n, nil
}

// isIdentity reports whether s can be a DiameterIdentity (RFC 6733 4.3.1).
func isIdentity(s string) bool {
	return s != "" && len(s) <= 255 && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

func (n *node) newSessionID() AVP {
	id := n.sessions.Add(1)
	return SessionID.Text(fmt.Sprintf("%s;%d;%d", n.Host, id>>32, uint32(id)))
}

// baseRequest makes a request of the base protocol, which is never relayed.
func (n *node) baseRequest(command uint32, avps ...AVP) *Message {
	m := &Message{Flags: FlagRequest, Command: command, EndToEnd: n.endToEnd.Add(1)}
	m.AVPs = append(append(m.AVPs, n.origin...), avps...)
	return m
}

// request makes a request of the application, in a new session unless avps name one.
func (n *node) request(command uint32, avps AVPs) *Message {
	session, ok := avps.Find(SessionID)
	if !ok {
		session = n.newSessionID()
	}
	m := &Message{Flags: FlagRequest | FlagProxiable, Command: command, Application: n.app.ID, EndToEnd: n.endToEnd.Add(1)}
	m.AVPs = append(append(m.AVPs, session), n.origin...)
	for _, a := range avps {
		if !a.Is(SessionID) {
			m.AVPs = append(m.AVPs, a)
		}
	}
	return m
}

// answer makes the answer to a request (RFC 6733 6.2).
func (n *node) answer(request *Message, avps ...AVP) *Message {
	m := *request
	m.Flags &= FlagProxiable
	m.AVPs = make(AVPs, 0, len(avps)+3)
	if session, ok := request.AVPs.Find(SessionID); ok {
		m.AVPs = append(m.AVPs, session)
	}
	m.AVPs = append(append(m.AVPs, n.origin...), avps...)
	for proxy := range request.AVPs.All(ProxyInfo) {
		m.AVPs = append(m.AVPs, proxy)
	}
	if m.result().isProtocolError() {
		m.Flags |= FlagError
	}
	return &m
}
