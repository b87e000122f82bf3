package ue_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/memnet"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/digest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const (
	farContact = "Contact: <sip:bob@10.0.0.3>"
	offer      = "v=0\r\no=- 1 1 IN IP4 10.0.0.3\r\ns=-\r\nc=IN IP4 10.0.0.3\r\nt=0 0\r\n" +
		"m=video 4002 RTP/AVP 99\r\na=inactive\r\nm=audio 4000 RTP/AVP 97 0\r\na=rtpmap:97 AMR/8000\r\n"
)

func (n *network) loseTCP(lose bool) {
	n.wire.Lose(func(p memnet.Packet) bool { return lose && p.TCP })
}

func (n *network) message(text string) func() error {
	return n.start(func(ctx context.Context) error { return n.phone.SendMessage(ctx, "bob", text) })
}

func (n *network) dial() (*ue.Call, *sip.Message) {
	n.Helper()
	call, err := n.phone.Dial("+15550100002")
	n.ok(err)
	return call, n.protected(sip.Invite)
}

func (n *network) invite(sdp string, lines ...string) *sip.Message {
	req := n.client.Request(sip.Invite, identity, append(lines, farContact)...)
	req.SetBody("application/sdp", sdp)
	return n.send(req)
}

// Two phones that take each other for the P-CSCF.
func TestTwoPhonesOnOneStackRunTheVoLTEFlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, wire := &network{T: t, ctx: t.Context()}, memnet.New()
		stack := transaction.NewStack(transaction.Options{})
		defer stack.Close()
		phone := func(own, other string) *ue.Phone {
			p, err := ue.New(ue.Config{
				IMPI: impi, Local: netip.MustParseAddr(own), LocalPort: 5060, PCSCF: netip.MustParseAddrPort(other + ":5060"),
				Network: wire, Stack: stack, Preconditions: true,
			})
			n.ok(err)
			return p
		}
		alice, bob := phone("10.0.0.2", "10.0.0.3"), phone("10.0.0.3", "10.0.0.2")
		out, err := alice.Dial("bob")
		n.ok(err)
		in, err := bob.Incoming(n.ctx)
		n.ok(err)
		n.ok(out.Ringing(n.ctx))
		n.ok(in.Answer(n.ctx))
		n.ok(out.Established(n.ctx))
		n.ok(out.Hold(n.ctx))
		same(n, "on hold", in.Held(), true)
		n.ok(out.Resume(n.ctx))
		same(n, "on hold", in.Held(), false)
		synctest.Wait()
		n.ok(in.Hangup(n.ctx))
		n.ok(out.Ended(n.ctx))

		heard := func(p *ue.Phone) (flow []string) {
			for _, m := range p.Received() {
				summary := strings.Fields(m.Summary())[0]
				for _, a := range []string{"conf:qos", "qos remote sendrecv\r\na=des", "sendonly", "recvonly"} {
					if strings.Contains(m.Body(), a) {
						summary += "+" + a[:4]
					}
				}
				flow = append(flow, summary)
			}
			return slices.DeleteFunc(flow, func(s string) bool { return s == "100" })
		}
		same(n, "what Bob heard", fmt.Sprint(heard(bob)), "[INVITE PRACK UPDATE ACK INVITE+qos +send ACK INVITE+qos  ACK 200]")
		same(n, "what Alice heard", fmt.Sprint(heard(alice)), "[183+conf 200 200+qos  180 200 200+qos +recv 200+qos  BYE]")

		// Phones that vanish while a call rings leave nothing on the stack.
		_, err = alice.Dial("bob")
		n.ok(err)
		synctest.Wait()
		alice.Vanish()
		bob.Vanish()
		time.Sleep(time.Minute)
		same(n, "the number of transactions", stack.Transactions(), 0)
	})
}

func TestKeepsTheFirstForkAndEndsTheSecond(t *testing.T) {
	story(t, nil, func(n *network) {
		n.register(600)
		call, invite := n.dial()
		same(n, "Route", fmt.Sprint(slices.Collect(invite.Values(sip.HRoute))), "[<sip:10.0.0.1:5063;lr> "+route+"]")
		same(n, "From", invite.From().URI.String(), identity)
		for _, tag := range []string{"first", "first", "second"} {
			n.reply(invite, sip.StatusOK, farContact, "To: <tel:+15550100002>;tag="+tag)
			same(n, "the dialog of the ACK", n.protected(sip.Ack).ToTag(), tag)
		}
		bye := n.protected(sip.Bye)
		same(n, "the dialog of the BYE", bye.ToTag(), "second")
		n.reply(bye, sip.StatusOK)
		n.ok(call.Established(n.ctx))
		done := n.start(call.Hangup)
		bye = n.protected(sip.Bye)
		same(n, "the dialog of the BYE", bye.ToTag(), "first")
		n.reply(bye, sip.StatusOK)
		n.ok(done())
	})
}

func TestCancelsACallEvenIfA200Crosses(t *testing.T) {
	for _, final := range []sip.Status{sip.StatusRequestTerminated, sip.StatusOK} {
		story(t, nil, func(n *network) {
			n.register(600)
			call, invite := n.dial()
			n.reply(invite, sip.StatusRinging)
			done := n.start(call.Cancel)
			n.reply(n.server.ExpectRequest(sip.Cancel), sip.StatusOK)
			n.reply(invite, final, farContact)
			n.server.ExpectRequest(sip.Ack)
			if final.Success() {
				n.reply(n.protected(sip.Bye), sip.StatusOK)
			}
			n.ok(done())
			same(n, "ErrCancelled", errors.Is(call.Established(n.ctx), ue.ErrCancelled), true)
		})
	}
}

func TestPracksARepeatedProvisionalResponseOnce(t *testing.T) {
	story(t, nil, func(n *network) {
		n.register(600)
		call, invite := n.dial()
		for range 2 {
			n.reply(invite, sip.StatusSessionProgress, farContact, "Require: 100rel", "RSeq: 7")
		}
		prack := n.protected(sip.Prack)
		same(n, "RAck", prack.Get(sip.HRAck), "7 1 INVITE")
		n.reply(prack, sip.StatusOK)
		n.server.ExpectSilence(time.Second)
		n.reply(invite, sip.StatusBusyHere)
		same(n, "the status", ue.StatusOf(call.Established(n.ctx)), sip.StatusBusyHere)
	})
}

func TestAnswers407WithItsPassword(t *testing.T) {
	story(t, withPassword, func(n *network) {
		call, err := n.phone.Dial("bob")
		n.ok(err)
		n.reply(n.clear.ExpectRequest(sip.Invite), sip.StatusProxyAuthRequired, `Proxy-Authenticate: Digest realm="ims.test", nonce="a", qop="auth-int"`)
		n.clear.ExpectRequest(sip.Ack)
		invite := n.clear.ExpectRequest(sip.Invite)
		n.proves(invite, sip.HProxyAuthorization, digest.MD5, "secret")
		n.reply(invite, sip.StatusOK, farContact)
		same(n, "the CSeq of the ACK", n.clear.ExpectRequest(sip.Ack).CSeq().Number, 2)
		n.ok(call.Established(n.ctx))
	})
}

func TestRepeatsIts200AndHangsUpWithoutAnACK(t *testing.T) {
	story(t, func(c *ue.Config) { c.AutoAnswer = true }, func(n *network) {
		n.register(600)
		n.invite(offer)
		n.server.ExpectResponse(sip.StatusRinging)
		call, err := n.phone.Incoming(n.ctx)
		n.ok(err)
		start := time.Now()
		for _, at := range []int64{0, 500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500} {
			_, streams, _ := strings.Cut(n.server.ExpectResponse(sip.StatusOK).Body(), "m=")
			same(n, "the time of a 200", time.Since(start).Milliseconds(), at)
			same(n, "the answer", streams, "video 0 RTP/AVP 99\r\nm=audio 49170 RTP/AVP 97\r\nb=AS:80\r\na=rtpmap:97 AMR/8000\r\na=sendrecv\r\n")
		}
		n.protected(sip.Bye)
		n.fails(call.Ended(n.ctx), "no ACK")
	})
}

func TestRepeatsIts183AndGivesUpWithoutAPRACK(t *testing.T) {
	story(t, nil, func(n *network) {
		n.register(600)
		n.invite(offer+"a=curr:qos local none\r\na=des:qos mandatory local sendrecv\r\n", "Supported: 100rel, precondition")
		n.server.Wait = 20 * time.Second
		for range 7 {
			n.server.ExpectResponse(sip.StatusSessionProgress)
		}
		n.server.ExpectResponse(sip.StatusInternalError)
		same(n, "the number of calls", len(n.phone.Calls()), 0)
	})
}

func TestARingingCallCanBeRejectedOrCancelled(t *testing.T) {
	story(t, nil, func(n *network) {
		n.register(600)
		invite := n.invite(offer)
		n.server.ExpectResponse(sip.StatusRinging)
		call, _ := n.phone.Incoming(n.ctx)
		n.ok(call.Reject(n.ctx, sip.StatusBusyHere))
		n.send(siptest.Sibling(invite, n.server.ExpectResponse(sip.StatusBusyHere)))

		invite = n.invite(offer)
		n.server.ExpectResponse(sip.StatusRinging)
		call, _ = n.phone.Incoming(n.ctx)
		n.send(siptest.Sibling(invite, nil))
		n.server.ExpectResponse(sip.StatusOK)
		n.server.ExpectResponse(sip.StatusRequestTerminated)
		same(n, "ErrCancelled", errors.Is(call.Answer(n.ctx), ue.ErrCancelled), true)
	})
}

func TestTakesMessagesAndRefusesWhatItCannotServe(t *testing.T) {
	story(t, nil, func(n *network) {
		n.register(600)
		req := n.client.Request(sip.IM, identity, "P-Asserted-Identity: <tel:+15550100002>")
		req.SetBody("text/plain", "hello")
		n.send(req)
		n.server.ExpectResponse(sip.StatusOK)
		message, err := n.phone.NextMessage(n.ctx)
		n.ok(err)
		same(n, "the message", message.From.String()+" "+message.Text, "tel:+15550100002 hello")

		for status, req := range map[sip.Status]*sip.Message{
			sip.StatusDoesNotExist:     n.client.Request(sip.Bye, identity, "To: <"+identity+">;tag=gone"),
			sip.StatusMethodNotAllowed: n.client.Request(sip.Publish, identity),
			sip.StatusBadExtension:     n.client.Request(sip.IM, identity, "Require: telepathy"),
		} {
			n.send(req)
			n.server.ExpectResponse(status)
		}
	})
}
