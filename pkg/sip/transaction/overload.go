package transaction

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
)

// As the stack fills, it turns away new work from noisy sources, then all new
// work, and only at the very end requests inside a dialog and emergencies.
const (
	noisyTransactions = 1 << 20
	newTransactions   = 3 << 19
	maxTransactions   = 1 << 21
	noisyWaits        = 1 << 11 // calls that wait for Cx, DNS or the store
	newWaits          = 1 << 13
	maxWaits          = 1 << 15
	maxPerCall        = 4096 // transactions of one Call-ID
)

// shedTag starts the To tag of our 503, so that its ACK costs nothing.
const shedTag = "busy-"

// shed answers 503 if there is no room for a request, and keeps no state for it.
func (n *Node) shed(c *Call, req *sip.Message) bool {
	if req.Method == sip.Ack {
		return strings.HasPrefix(req.ToTag(), shedTag)
	}
	why := n.shortage(c, req)
	if why == "" {
		return false
	}
	resp := n.Refusal(req, &sip.Refusal{Status: sip.StatusServiceUnavailable, Cause: CauseOverload, Detail: why})
	if req.ToTag() == "" {
		resp.Set(sip.HTo, req.Get(sip.HTo)+";tag="+shedTag+sip.NewToken())
	}
	resp.Add(sip.HRetryAfter, strconv.Itoa(5+rand.IntN(10))) // spread, so that they do not all come back at once
	n.refuseStatelessly(c, req, resp)
	return true
}

func (n *Node) shortage(c *Call, req *sip.Message) string {
	transactions, waits := n.stack.transactions.Load(), n.stack.waits.Load()
	switch {
	case len(c.servers)+len(c.clients) >= maxPerCall:
		return "too many transactions have this Call-ID"
	case transactions >= maxTransactions || waits >= maxWaits:
		return "overloaded: no room for another transaction"
	}
	pressed := req.Load.Excess || transactions >= newTransactions || waits >= newWaits ||
		req.Load.Noisy && (transactions >= noisyTransactions || waits >= noisyWaits)
	if pressed && n.isNewWork(req) {
		return "overloaded: new requests must wait"
	}
	return ""
}

// isNewWork is false for what finishes work that has begun, and for emergencies.
func (n *Node) isNewWork(req *sip.Message) bool {
	if req.Flow.Transport == sip.InProcess || req.Method == sip.Cancel || req.ToTag() != "" ||
		req.RequestURI.IsSOS() || n.config.Emergency != nil && n.config.Emergency(req) {
		return false
	}
	credentials, _ := sip.ParseAuth(req.Get(sip.HAuthorization)) // bad ones have no response
	return req.Method != sip.Register || credentials.Get("response") == ""
}
