package session

import (
	"strconv"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
)

// interval is the session interval, in seconds, that the S-CSCF has asked for
// and that the sender can refresh. It is zero if there is none.
type interval uint32

// negotiateInterval is RFC 4028 8.1 (5.4.4.1). It reports whether the request may go on.
func (r *Router) negotiateInterval(relay *proxy.Relay) (interval, bool) {
	req := relay.Request()
	if req.Method != sip.Invite && req.Method != sip.Update {
		return 0, true
	}
	asked, present := req.Uint(sip.HSessionExpires)
	floor, _ := req.Uint(sip.HMinSE)
	supported, granted := req.HasToken(sip.HSupported, "timer"), asked
	switch tooSmall := present && asked < r.MinSE; {
	case tooSmall && supported:
		resp := r.Node.Refusal(req, sip.Refuse(sip.StatusSessionIntervalTooSmall, CauseIntervalTooSmall, "Session-Expires must be at least %d", r.MinSE))
		resp.Add(sip.HMinSE, decimal(r.MinSE))
		relay.Respond(resp)
		return 0, false
	case tooSmall: // the sender would not understand a 422
		granted = max(r.MinSE, floor)
		req.Set(sip.HMinSE, decimal(granted))
	case r.SessionExpires > 0 && (!present || asked > r.SessionExpires):
		granted = max(r.SessionExpires, floor)
	}
	if granted != asked {
		_, params := sip.SplitParams(req.Get(sip.HSessionExpires))
		req.Set(sip.HSessionExpires, decimal(granted)+string(params))
	}
	if !supported || r.SessionExpires == 0 {
		return 0, true
	}
	return interval(granted), true
}

// complete has the sender refresh when the far end cannot (RFC 4028 8.2).
func (i interval) complete(resp *sip.Message) {
	if i > 0 && resp.Status.Success() && !resp.Has(sip.HSessionExpires) {
		resp.Add(sip.HSessionExpires, decimal(uint32(i))+";refresher=uac")
		resp.Add(sip.HRequire, "timer")
	}
}

func decimal(n uint32) string { return strconv.FormatUint(uint64(n), 10) }
