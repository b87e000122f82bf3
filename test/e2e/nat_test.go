package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/socket"
	"github.com/imscore/imscore/test/internal/lab"
)

// hiddenPhone is the digest user Ann on one connected socket. Her Via and
// Contact name a host that nobody can reach, as behind NAT or in a browser.
type hiddenPhone struct {
	*accessLab
	conn     net.Conn
	by       sip.Transport
	host     string
	outbound string // Contact parameters
	unread   []byte
}

func (l *accessLab) hiddenPhone(conn net.Conn, by sip.Transport, host string) *hiddenPhone {
	l.Cleanup(func() { _ = conn.Close() }) // the test may have closed it
	lab.Must(l, conn.SetDeadline(time.Now().Add(2*lab.Patience)))
	return &hiddenPhone{accessLab: l, conn: conn, by: by, host: host}
}

// connect dials from host 1. Closing resets, so the port is free again at once.
func (l *accessLab) connect(from, to uint16) net.Conn {
	l.Helper()
	conn, err := l.hosts[1].System().DialTCP(lab.Context(l), netip.AddrPortFrom(l.hosts[1].IPv4, from), l.port(to))
	lab.Must(l, err)
	lab.Must(l, conn.(*net.TCPConn).SetLinger(0))
	return conn
}

func (p *hiddenPhone) write(data []byte) {
	p.Helper()
	_, err := p.conn.Write(data)
	lab.Must(p, err)
}

// next returns the next message other than 100.
func (p *hiddenPhone) next() *sip.Message {
	p.Helper()
	for {
		size, err := sip.FrameLen(p.unread)
		if lab.Must(p, err); size == 0 || size > len(p.unread) {
			buf := make([]byte, sip.MaxMessageSize)
			n, err := p.conn.Read(buf)
			lab.Must(p, err)
			p.unread = append(p.unread, buf[:n]...)
			continue
		}
		m, err := sip.Parse(p.unread[:size])
		lab.Must(p, err)
		if p.unread = p.unread[size:]; m.Status != sip.StatusTrying {
			return m
		}
	}
}

func (p *hiddenPhone) send(req *sip.Message) {
	req.Set(sip.HVia, fmt.Sprintf("SIP/2.0/%s %s;rport;branch=z9hG4bK%s", p.by, p.host, sip.NewToken()))
	p.write(req.Bytes())
}

func (p *hiddenPhone) exchange(req *sip.Message, want sip.Status) *sip.Message {
	p.Helper()
	p.send(req)
	resp := p.next()
	if resp.Status != want {
		p.Fatalf("want %d, got:\n%s", want, resp)
	}
	return resp
}

func (p *hiddenPhone) contact() string {
	return fmt.Sprintf("Contact: <sip:ann@%s;transport=%s>%s", p.host, strings.Replace(strings.ToLower(p.by.String()), "wss", "ws", 1), p.outbound)
}

func (p *hiddenPhone) newRequest(method sip.Method, target string) *sip.Message {
	uri, err := sip.ParseURI(target)
	lab.Must(p, err)
	ann := sip.Address{URI: sip.URI{Scheme: sip.SchemeSIP, User: "ann", Host: lab.Domain}}
	to := sip.Address{URI: uri}
	if method == sip.Register {
		to = ann
	}
	ann.Params = ";tag=1"
	return siptest.Edit(sip.NewRequest(method, uri, ann, to, sip.NewToken(), 1), p.contact(), "Supported: outbound, path")
}

// register returns the REGISTER that was accepted, and its 200.
func (p *hiddenPhone) register() (req, ok *sip.Message) {
	p.Helper()
	req = p.newRequest(sip.Register, "sip:"+lab.Domain)
	credentials := &sip.Auth{Scheme: "Digest"}
	credentials.Set("username", "ann")
	answerChallenge(p, p.exchange(req, sip.StatusUnauthorized), credentials)
	siptest.Edit(req, "CSeq: 2 REGISTER", "Authorization: "+credentials.String())
	return req, p.exchange(req, sip.StatusOK)
}

// takeCall answers a call from another phone, and hangs up.
func (p *hiddenPhone) takeCall(from *accessPhone) {
	p.Helper()
	call, err := from.Dial("ann")
	lab.Must(p, err)
	invite := p.next()
	ok := siptest.Edit(sip.NewResponse(invite, sip.StatusOK), p.contact())
	ok.Copy(invite, sip.HRecordRoute)
	ok.SetBody("application/sdp", invite.Body())
	p.write(ok.Bytes())
	ack := p.next()
	for ack.Method == sip.Invite { // a retransmission
		ack = p.next()
	}
	if invite.Method != sip.Invite || ack.Method != sip.Ack {
		p.Fatalf("got:\n%s\n%s", invite, ack)
	}
	dialog, err := sip.AcceptDialog(invite, ok)
	lab.Must(p, err)
	p.exchange(dialog.Request(sip.Bye), sip.StatusOK)
	lab.Must(p, call.Ended(lab.Context(p)))
}

// ping is the keep-alive of RFC 5626 3.5.1.
func (p *hiddenPhone) ping() {
	p.Helper()
	p.write([]byte("\r\n\r\n"))
	pong := make([]byte, 2)
	if _, err := io.ReadFull(p.conn, pong); err != nil || string(pong) != "\r\n" {
		p.Fatalf("the answer to a ping is %q, %v", pong, err)
	}
}

// newHiddenLab has Ann's account, for host 1, and a VoLTE phone on host 2.
func newHiddenLab(t *testing.T, config string) (*accessLab, *accessPhone) {
	t.Helper()
	l := newAccessLab(t, 2, backend.ESP, backend.ESP, config)
	l.core.AddUser("ann")
	return l, l.registered(2)
}

func TestBehindNATAPhoneIsCalledOnItsUDPFlowAndSTUNTellsItItsAddress(t *testing.T) {
	t.Parallel()
	l, bob := newHiddenLab(t, "core: {t1: 2s}")
	var conn net.Conn
	lab.Must(t, l.hosts[1].Do(func() (err error) { conn, err = net.Dial("udp", l.port(5060).String()); return err }))
	ann, public := l.hiddenPhone(conn, sip.UDP, "10.0.0.5:5060"), socket.AddrPort(conn.LocalAddr())
	if _, ok := ann.register(); ok.Via().Params.Get("received")+":"+ok.Via().Params.Get("rport") != public.String() {
		t.Errorf("want %s in the Via of:\n%s", public, ok)
	}

	const cookie = "\x21\x12\xa4\x42"
	ann.write([]byte("\r\n\r\n")) // on UDP it has no answer
	ann.write([]byte("\x00\x01\x00\x00" + cookie + "twelve bytes"))
	answer := make([]byte, 100)
	n, err := conn.Read(answer)
	lab.Must(t, err)
	mapped := binary.BigEndian.AppendUint16([]byte("\x00\x20\x00\x08\x00\x01"), public.Port()^0x2112) // RFC 5389 15.2
	for i, b := range public.Addr().As4() {
		mapped = append(mapped, b^cookie[i])
	}
	if answer = answer[:n]; !bytes.HasPrefix(answer, []byte{1, 1}) || !bytes.Contains(answer, []byte("twelve bytes")) || !bytes.Contains(answer, mapped) {
		t.Errorf("the STUN answer is % x, want it to hold % x", answer, mapped)
	}
	ann.takeCall(bob)
}

func TestBehindNATACallTakesTheOutboundFlowThatIsStillAlive(t *testing.T) {
	t.Parallel()
	l, bob := newHiddenLab(t, "")
	var flows []*hiddenPhone
	for id := 1; id <= 2; id++ {
		ann := l.hiddenPhone(l.connect(0, 5060), sip.TCP, "10.0.0.5:5060")
		ann.outbound = fmt.Sprintf(`;+sip.instance="<urn:uuid:00000000-0000-1000-8000-000000000001>";reg-id=%d`, id)
		if _, ok := ann.register(); !ok.HasToken(sip.HRequire, "outbound") {
			t.Fatalf("got:\n%s", ok)
		}
		ann.ping()
		flows = append(flows, ann)
	}
	lab.Must(t, flows[1].conn.Close())
	flows[0].takeCall(bob)
}
