package pcscf

import (
	"net/netip"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pcscf/internal/access"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

// outward is the flow from our protected client port to the phone's server port.
func outward(by sip.Transport, ours, theirs ipsec.Endpoint) sip.Flow {
	return sip.Flow{Transport: by, Local: ours.Client(), Remote: theirs.Server()}
}

// replyFlow sends a UDP response from port_pc to port_us, whatever rport says
// (TS 33.203 7.1). That to a REGISTER stays on the request's own set, and any
// other takes the set in use (TS 24.229 5.2.2 note 3).
func (p *PCSCF) replyFlow(arrived, usual sip.Flow, method sip.Method) sip.Flow {
	if !p.protected(arrived) {
		return usual
	}
	over, ok := p.contacts.Arrival(arrived)
	switch {
	case !ok:
		return sip.Flow{}
	case method == sip.Register || over.Entry.Slot == ipsec.Temporary:
		return outward(sip.UDP, over.Entry.Set.Local, over.Entry.Set.Remote)
	}
	return outward(sip.UDP, over.Contact.Ours, over.Contact.Theirs)
}

// routeReplies makes the responses to a phone's request reach it through NAT,
// and after the SA set or connection that brought the request has gone.
func (p *PCSCF) routeReplies(tx *transaction.Server, token access.Token) {
	req := tx.Request()
	arrived := req.Flow
	switch {
	case p.protected(arrived) && req.Method != sip.Register:
		tx.Reroute(func(sip.Flow) sip.Flow {
			if arrived.Transport == sip.TCP && p.node.Transport().Connected(arrived) {
				return arrived
			}
			return p.inUse(token, arrived.Transport)
		})
	case !p.protected(arrived) && access.BehindNAT(req):
		tx.Reroute(func(sip.Flow) sip.Flow { return arrived }) // even without rport
	}
}

// inUse returns the outward flow of the set in use, or an invalid one.
func (p *PCSCF) inUse(token access.Token, by sip.Transport) sip.Flow {
	if c, ok := p.contacts.Contact(token); ok && c.Ours.Addr.IsValid() {
		return outward(by, c.Ours, c.Theirs)
	}
	return sip.Flow{}
}

// hopsTo lists the ways to deliver a request to a contact, best first. They
// never leave the contact's own address, whatever the Request-URI says.
func (p *PCSCF) hopsTo(c access.Contact, req *sip.Message) []transaction.Hop {
	link, layer := c.Link, p.node.Transport()
	asked, _ := req.RequestURI.Transport()
	preferTCP := proxy.TooBigForUDP(req) || asked == sip.TCP || link.Flow.Transport == sip.TCP
	var hop transaction.Hop
	var hops []transaction.Hop
	switch {
	case c.Security == access.IPsec && c.Ours.Addr.IsValid():
		token := c.Token
		hop = transaction.Hop{
			Flow: outward(sip.TCP, c.Ours, c.Theirs), SentBy: c.Ours.Server(),
			Current: func(first sip.Flow) sip.Flow { return p.inUse(token, first.Transport) },
		}
	case c.Security == access.IPsec:
		return nil
	default:
		if link.Flow.Transport == sip.UDP && !link.Listens.IsValid() || link.Connection != 0 && layer.Connection(link.Flow) == link.Connection {
			hops = append(hops, transaction.Hop{Flow: link.Flow})
		}
		if !link.Listens.IsValid() {
			return hops
		}
		hop.Flow = sip.Flow{Transport: sip.TCP, Local: link.Flow.Local, Remote: link.Listens}
	}
	// A live connection is reused, so that a small request cannot overtake a large one.
	if preferTCP || layer.Connected(hop.Flow) {
		hops = append(hops, hop)
	}
	if c.Security == access.IPsec || link.Flow.Transport == sip.UDP {
		hop.Flow.Transport = sip.UDP
		hops = append(hops, hop)
	}
	return hops
}

// accessURI is our URI as a contact must use it: under IPsec, the protected
// server port.
func accessURI(c access.Contact, user string) sip.URI {
	at, params := c.Link.Flow.Local, sip.Params("")
	switch by := c.Link.Flow.Transport; {
	case c.Security == access.IPsec:
		at = netip.AddrPortFrom(c.Ours.Addr, c.Ours.ServerPort)
	case by != sip.UDP:
		params = map[sip.Transport]sip.Params{sip.TCP: ";transport=tcp", sip.TLS: ";transport=tls", sip.WSS: ";transport=ws"}[by]
	}
	uri := sip.URIOf(at)
	uri.User, uri.Params = user, params+";lr"
	return uri
}
