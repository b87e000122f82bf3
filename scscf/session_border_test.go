package scscf

import (
	"testing"
	"time"

	"github.com/imscore/imscore/pkg/sip"
)

const erinURI = "sip:erin@far.test"

// stranger returns the server of far.test, which is not a peer.
func (l *lab) stranger() *terminal {
	t := l.terminalAt("198.51.100.1")
	l.dns.set("far.test", t.Peer)
	return t
}

func TestStrangerSpeaksOnlyInsideItsDialog(t *testing.T) {
	inLab(t, SessionConfig{}, func(l *lab) {
		far := l.stranger()
		alice, erin := l.alice.call(far, erinURI)
		erin.ask(sip.Info, "P-Asserted-Identity: <sip:bob@ims.test>", "P-Asserted-Service: urn:urn-7:x", "P-Charging-Function-Addresses: ccf=x")
		info := alice.ExpectRequest(sip.Info)
		l.has(info, "P-Asserted-Identity:", "P-Asserted-Service:", "P-Charging-Function-Addresses:")
		alice.Reply(info, sip.StatusOK, "P-Asserted-Identity: <sip:alice@ims.test>", "Privacy: id")
		l.has(erin.ExpectResponse(sip.StatusOK), "P-Asserted-Identity:", "P-Charging-Vector:")

		elsewhere, asAlice := party{l.terminalAt("198.51.100.2"), erin.Dialog}, party{far, alice.Dialog}
		elsewhere.fails(elsewhere.ask(sip.Bye), sip.StatusForbidden, "next hop of this dialog")
		asAlice.fails(asAlice.ask(sip.Bye), sip.StatusForbidden, "next hop of this dialog")
		far.fails(far.start(sip.IM, bobURI, "Route: "+erin.Routes[0]), sip.StatusForbidden, "not a configured peer")

		erin.tell(alice, sip.Bye)
		l.record(sip.StatusOK, "callee")
		erin.isOver()
	})
}

func TestStrangerMayAnswerForAnotherAddress(t *testing.T) {
	inLab(t, SessionConfig{}, func(l *lab) {
		edge, agent := l.stranger(), l.terminalAt("198.51.100.2")
		edge.contact = agent.contact
		l.alice.start(sip.Invite, erinURI)
		erin := party{agent, edge.accept(edge.receive(sip.Invite), sip.StatusOK).Dialog}
		alice := l.alice.hear(sip.StatusOK)
		alice.acknowledge(erin, 1)
		erin.tell(alice, sip.Bye)
	})
}

func TestStrangersNotifyMayOvertakeItsAnswer(t *testing.T) {
	inLab(t, SessionConfig{}, func(l *lab) {
		far := l.stranger()
		l.alice.start(sip.Subscribe, erinURI, "Event: presence")
		subscribe := far.receive(sip.Subscribe)
		answer := far.Response(subscribe, sip.StatusOK, "Contact: "+far.contact)
		far.join(sip.AcceptDialog(subscribe, answer)).tell(party{terminal: l.alice}, sip.Notify, "Event: presence", "Subscription-State: terminated")
		far.Reply(subscribe, sip.StatusOK)
		l.alice.ExpectResponse(sip.StatusOK)
	})
}

func TestStrangerCannotLeadADialogIntoTheCore(t *testing.T) {
	inLab(t, SessionConfig{}, func(l *lab) {
		far := l.stranger()
		l.alice.start(sip.Invite, erinURI)
		invite := far.receive(sip.Invite)
		ours := invite.First(sip.HRecordRoute)
		invite.Set(sip.HRecordRoute, l.bob.hop("term"))
		far.accept(invite, sip.StatusRinging)
		l.has(l.alice.ExpectResponse(sip.StatusRinging), "Record-Route: "+ours+", "+l.alice.hop("rr"))

		invite.Set(sip.HRecordRoute, l.bob.hop("term"), ours)
		far.accept(invite, sip.StatusOK)
		alice := l.alice.hear(sip.StatusOK)
		alice.fails(alice.ask(sip.IM), sip.StatusForbidden, "which is inside")
		l.must(l.scscf.Release(invite.CallID()))
		alice.take(sip.Bye)
		l.bob.ExpectSilence(time.Second)
	})
}

func TestUseProxyFromAStrangerGoesNoFurther(t *testing.T) {
	inLab(t, SessionConfig{}, func(l *lab) {
		far := l.stranger()
		l.alice.start(sip.IM, erinURI)
		far.Reply(far.ExpectRequest(sip.IM), sip.StatusUseProxy, "Contact: <"+l.bob.name()+">")
		l.has(l.alice.ExpectResponse(sip.StatusTemporarilyUnavailable), "Contact:")
	})
}

func TestPhoneGainsNothingByNamingTheCore(t *testing.T) {
	inLab(t, SessionConfig{}, func(l *lab) {
		own := "Route: " + l.scscf.config.Route(l.alice.binding.ID.RouteUser()).Bracketed()
		for _, way := range []string{"<sip:10.0.0.3:6060;lr;orig>", "<sip:10.0.0.2:4060;lr;orig>", l.bob.hop("term")} {
			l.alice.fails(l.alice.start(sip.IM, "sip:carol@ims.test", own+", "+way), sip.StatusTemporarilyUnavailable, "not registered")
		}
		// As if a strict router had put an entry of ours in the Request-URI.
		for _, target := range []string{"sip:10.0.0.3:6060;lr;orig", "sip:10.0.0.2:4060;lr;orig", l.scscf.config.Route(l.bob.binding.ID.RouteUser()).String()} {
			l.alice.fails(l.alice.start(sip.IM, target, own+", <"+bobURI+">"), sip.StatusNotFound, "no subscriber")
		}
		l.bob.ExpectSilence(time.Second)
	})
}
