package session

import (
	"strings"

	"github.com/imscore/imscore/pkg/ims"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
)

// inDialog handles a target refresh or other subsequent request, in either case
// (5.4.3.2, 5.4.3.3, 5.4.4.2, 5.4.6).
func (r *Router) inDialog(relay *proxy.Relay) {
	req, token := relay.Request(), relay.Route().User
	d, from, refusal := r.Dialogs.Find(token, req)
	if refusal != nil {
		relay.Refuse(refusal)
		return
	}
	requested, ok := r.negotiateInterval(relay)
	if !ok {
		return
	}
	out := req.Clone()
	if refusal := d.Steer(out, from); refusal != nil {
		relay.Refuse(refusal)
		return
	}
	if req.Method.RefreshesTarget() {
		out.Push(sip.HRecordRoute, r.Element.Route(token).Bracketed())
	}
	if r.Digest && d.Neighbour(from).Binding != nil {
		out.Del(sip.HProxyAuthorization) // an ACK repeats those of its INVITE
	}
	prepare(out, d.Neighbour(from.Other()).Link, charge{icid: d.ICID(), origIOI: r.domain})

	method := sip.Method(strings.Clone(string(req.Method)))
	answer := charge{icid: d.ICID(), origIOI: strings.Clone(ims.ChargingVectorOf(req).Get(ims.OrigIOI)), termIOI: r.domain}
	relay.Upstream = func(resp *sip.Message) {
		r.arriving(resp)
		disown(resp)
		requested.complete(resp)
		d.Answered(method, from, resp)
		prepare(resp, d.Neighbour(from).Link, answer)
	}
	relay.Fork(proxy.Target{Request: out, Departing: r.departing})
}
