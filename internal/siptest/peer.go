// Package siptest plays the other end of a SIP flow by hand, one message at a
// time, with no transaction layer to hide what is on the wire.
package siptest

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transport"
	"github.com/imscore/imscore/pkg/socket"
)

// Peer is a scripted SIP endpoint.
type Peer struct {
	Addr netip.AddrPort
	// Wait bounds each expectation. Under fake time it costs nothing.
	Wait time.Duration

	t     testing.TB
	layer *transport.Layer
	inbox chan *sip.Message
	early []*sip.Message // see [Peer.AwaitResponse]
}

// NewPeer listens on UDP and TCP until the test ends. A nil network is the system's.
func NewPeer(t testing.TB, network socket.Network, addr string) *Peer {
	t.Helper()
	return NewPeerOn(t, transport.Port{Addr: netip.MustParseAddrPort(addr), Network: network})
}

// NewPeerOn is NewPeer for any kind of port.
func NewPeerOn(t testing.TB, port transport.Port) *Peer {
	t.Helper()
	p := &Peer{t: t, Wait: 5 * time.Second, inbox: make(chan *sip.Message, 1024)}
	p.layer = transport.New(func(m *sip.Message, refusal *sip.Refusal) {
		if refusal != nil && m.IsRequest() {
			t.Errorf("%s received a malformed request: %v\n%s", m.Flow.Local, refusal, m)
		}
		select {
		case p.inbox <- m:
		default:
			t.Errorf("%s has too many unread messages", m.Flow.Local)
		}
	})
	t.Cleanup(p.Close)
	var err error
	if p.Addr, err = p.layer.Listen(port); err != nil {
		t.Fatal(err)
	}
	return p
}

// Close makes the peer unreachable.
func (p *Peer) Close() { p.layer.Close() }

// URI returns the peer's address as a SIP URI.
func (p *Peer) URI(user string) sip.URI {
	uri := sip.URIOf(p.Addr)
	uri.User = user
	return uri
}

// Request builds a request with new identifiers and no Via. Each line, such as
// "Route: <sip:x;lr>", is added; a line for a header that a request has only
// once replaces it.
func (p *Peer) Request(method sip.Method, target string, lines ...string) *sip.Message {
	p.t.Helper()
	uri, err := sip.ParseURI(target)
	if err != nil {
		p.t.Fatal(err)
	}
	from := sip.Address{URI: p.URI("peer"), Params: sip.Params(";tag=" + sip.NewToken())}
	req := sip.NewRequest(method, uri, from, sip.Address{URI: uri}, sip.NewToken(), 1)
	Edit(req, lines...)
	return req
}

// Edit applies header lines as [Peer.Request] does.
func Edit(m *sip.Message, lines ...string) *sip.Message {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ":")
		for _, h := range []sip.Header{sip.HFrom, sip.HTo, sip.HCallID, sip.HCSeq, sip.HMaxForwards} {
			if name == h.String() {
				m.Del(h)
			}
		}
		m.AddNamed(name, strings.TrimSpace(value))
	}
	return m
}

// Send sends a message by UDP. A request without Via gets one, which it keeps.
func (p *Peer) Send(to netip.AddrPort, m *sip.Message) { p.t.Helper(); p.SendBy(sip.UDP, to, m) }

// SendBy is Send on any transport.
func (p *Peer) SendBy(by sip.Transport, to netip.AddrPort, m *sip.Message) {
	p.t.Helper()
	if m.IsRequest() && !m.Has(sip.HVia) {
		m.Push(sip.HVia, fmt.Sprintf("SIP/2.0/%s %s;branch=%s%s", by, p.Addr, sip.MagicCookie, sip.NewToken()))
	}
	p.SendRaw(by, to, m.Bytes())
}

// SendRaw sends bytes as they are.
func (p *Peer) SendRaw(by sip.Transport, to netip.AddrPort, data []byte) {
	p.t.Helper()
	if err := p.layer.Send(sip.Flow{Transport: by, Local: p.Addr, Remote: to}, data, nil); err != nil {
		p.t.Fatal(err)
	}
}

// Response builds a response to req. It has the same To tag each time, and
// copies Record-Route.
func (p *Peer) Response(req *sip.Message, status sip.Status, lines ...string) *sip.Message {
	resp := sip.NewResponse(req, status)
	if req.ToTag() == "" && status != sip.StatusTrying {
		resp.Set(sip.HTo, fmt.Sprintf("%s;tag=%x-%d", req.Get(sip.HTo), p.Addr.Addr().AsSlice(), p.Addr.Port()))
	}
	resp.Copy(req, sip.HRecordRoute)
	return Edit(resp, lines...)
}

// Reply sends a [Peer.Response] back on the flow of req, and returns it.
func (p *Peer) Reply(req *sip.Message, status sip.Status, lines ...string) *sip.Message {
	p.t.Helper()
	resp := p.Response(req, status, lines...)
	p.SendBy(req.Flow.Transport, req.Flow.Remote, resp)
	return resp
}

// Sibling builds the CANCEL of a sent INVITE, or with its error response the ACK.
func Sibling(invite, failure *sip.Message) *sip.Message {
	m := &sip.Message{Method: sip.Cancel, RequestURI: invite.RequestURI}
	m.Copy(invite, sip.HVia, sip.HRoute, sip.HMaxForwards, sip.HFrom, sip.HTo, sip.HCallID)
	if failure != nil {
		m.Method = sip.Ack
		m.Copy(failure, sip.HTo)
	}
	m.Add(sip.HCSeq, sip.CSeq{Number: invite.CSeq().Number, Method: m.Method}.String())
	return m
}

// Next returns the next message, or nil if none comes within d.
func (p *Peer) Next(d time.Duration) *sip.Message {
	if len(p.early) > 0 {
		m := p.early[0]
		p.early = p.early[1:]
		return m
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case m := <-p.inbox:
		return m
	case <-timer.C:
		return nil
	}
}

func (p *Peer) expect(want string, matches func(*sip.Message) bool) *sip.Message {
	p.t.Helper()
	for {
		switch m := p.Next(p.Wait); {
		case m == nil:
			p.t.Fatalf("%s: no %s within %v", p.Addr, want, p.Wait)
		case matches(m):
			return m
		case m.Status != sip.StatusTrying:
			p.t.Fatalf("%s: want %s, got:\n%s", p.Addr, want, m)
		}
	}
}

// ExpectRequest returns the next message other than 100, which must be such a request.
func (p *Peer) ExpectRequest(method sip.Method) *sip.Message {
	p.t.Helper()
	return p.expect(string(method), func(m *sip.Message) bool { return m.Method == method })
}

// ExpectResponse returns the next message, which must be such a response. A 100
// that is not asked for is passed over.
func (p *Peer) ExpectResponse(status sip.Status) *sip.Message {
	p.t.Helper()
	return p.expect(fmt.Sprint(status), func(m *sip.Message) bool { return m.Status == status })
}

// AwaitResponse is ExpectResponse for a response that requests on another
// transport may overtake. They stay next in line.
func (p *Peer) AwaitResponse(status sip.Status) *sip.Message {
	p.t.Helper()
	var requests []*sip.Message
	for {
		m := p.expect(fmt.Sprint(status), func(m *sip.Message) bool { return m.IsRequest() || m.Status == status })
		if !m.IsRequest() {
			p.early = append(requests, p.early...)
			return m
		}
		requests = append(requests, m)
	}
}

// ExpectSilence fails if anything arrives within d.
func (p *Peer) ExpectSilence(d time.Duration) {
	p.t.Helper()
	if m := p.Next(d); m != nil {
		p.t.Fatalf("%s: want silence, got:\n%s", p.Addr, m)
	}
}
