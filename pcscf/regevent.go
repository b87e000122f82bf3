package pcscf

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/imscore/imscore/pcscf/internal/access"
	"github.com/imscore/imscore/pkg/ims"
	"github.com/imscore/imscore/pkg/reginfo"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const (
	watchSeconds = 600000 // what a phone asks for; the S-CSCF may shorten it
	// TS 24.229 5.2.3: refresh this long before the end, or half way if that is later.
	refreshLead = 600 * time.Second
)

// watch is our subscription to the reg event of one registration (TS 24.229
// 5.2.3). It tells us when the network ends or changes the registration.
type watch struct {
	registration uint64
	token        access.Token
	callID       string

	// Owned by the call of callID.
	dialog  sip.Dialog
	version uint32 // of the next document that is news
	refresh *time.Timer
}

// watches finds a watch by the ID of its registration, which its tag holds.
type watches struct {
	mu   sync.Mutex
	byID map[uint64]*watch
}

func (ws *watches) get(id uint64) *watch {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return ws.byID[id]
}

func (ws *watches) add(w *watch) (added bool) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.byID == nil {
		ws.byID = map[uint64]*watch{}
	}
	if added = ws.byID[w.registration] == nil; added {
		ws.byID[w.registration] = w
	}
	return added
}

func (ws *watches) remove(w *watch) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.byID[w.registration] == w {
		delete(ws.byID, w.registration)
	}
}

// watch subscribes, unless the registration has a subscription already. One
// that has failed is thus made anew at the phone's next refresh.
func (a *attempt) watch(g *access.Registration) {
	p, w := a.PCSCF, &watch{registration: g.ID, token: g.Token, callID: sip.NewToken()}
	if a.key.Emergency || !p.watches.add(w) { // TS 24.229 5.4.8.6
		return
	}
	user, _ := sip.ParseAddress(g.Identities[0].Value) // we wrote it
	w.dialog = sip.Dialog{
		CallID: w.callID, Remote: sip.Address{URI: user.URI}, Target: user.URI, Routes: g.ServiceRoute,
		Local: sip.Address{URI: p.config.URI(), Params: sip.Params(";tag=" + strconv.FormatUint(g.ID, 10))},
	}
	p.config.Stack.Do(w.callID, func(c *transaction.Call) { p.subscribe(c, w) })
}

// unwatch forgets the subscription of a registration that has ended. The
// S-CSCF ends its side by itself, or when a NOTIFY gets 481.
func (p *PCSCF) unwatch(g *access.Registration) {
	if w := p.watches.get(g.ID); w != nil {
		p.watches.remove(w)
		p.config.Stack.Do(w.callID, func(*transaction.Call) { p.endWatch(w) })
	}
}

func (p *PCSCF) endWatch(w *watch) {
	p.watches.remove(w)
	if w.refresh != nil {
		w.refresh.Stop()
	}
}

func (p *PCSCF) subscribe(c *transaction.Call, w *watch) {
	if p.watches.get(w.registration) != w {
		return
	}
	req := w.dialog.Request(sip.Subscribe)
	req.Add(sip.HContact, p.config.URI().Bracketed())
	req.Add(sip.HPAssertedIdentity, p.config.Route(string(w.token)).Bracketed())
	req.Add(sip.HEvent, reginfo.EventPackage)
	req.Add(sip.HAccept, reginfo.ContentType)
	req.Add(sip.HExpires, strconv.Itoa(watchSeconds))
	ims.NewChargingVector(p.config.VisitedNetwork).Put(req)
	p.engine.SendOn(c, req, nil, func(resp *sip.Message) { p.subscribed(w, resp) })
}

func (p *PCSCF) subscribed(w *watch, resp *sip.Message) {
	seconds, _ := resp.Uint(sip.HExpires)
	dialog, err := sip.EstablishDialog(resp)
	if !resp.Status.Success() || seconds == 0 || err != nil || p.watches.get(w.registration) != w {
		p.endWatch(w)
		return
	}
	if w.dialog.Remote.Tag() == "" {
		w.dialog.Remote.Params, w.dialog.Target, w.dialog.Routes = dialog.Remote.Params, dialog.Target, dialog.Routes
	}
	lasts := time.Duration(seconds) * time.Second
	w.refresh = time.AfterFunc(max(lasts/2, lasts-refreshLead), func() {
		p.config.Stack.Do(w.callID, func(c *transaction.Call) { p.subscribe(c, w) })
	})
}

// notified is TS 24.229 5.2.4 and 5.2.5.2.
func (p *PCSCF) notified(tx *transaction.Server) {
	req := tx.Request()
	id, _ := strconv.ParseUint(req.ToTag(), 10, 64)
	state, _ := sip.SplitParams(req.Get(sip.HSubscriptionState))
	last := strings.EqualFold(state, "terminated")
	w := p.watches.get(id)
	switch {
	case w != nil && w.callID == req.CallID():
	case last: // the news that we acted on has been confirmed
		tx.Respond(sip.NewResponse(req, sip.StatusOK))
		return
	default:
		tx.Refuse(sip.Refuse(sip.StatusDoesNotExist, causeNoSubscription, "the P-CSCF has no such subscription"))
		return
	}
	if req.Body() != "" {
		doc, err := reginfo.Parse(req.Body())
		if err != nil {
			tx.Refuse(sip.Refuse(sip.StatusBadRequest, sip.CauseMalformed, "%v", err))
			return
		}
		if doc.Version >= w.version {
			w.version = doc.Version + 1
			p.contacts.Revise(w.token, w.registration, func(g *access.Registration) []access.Identity { return revised(g, doc) })
		}
	}
	if last {
		p.endWatch(w)
	}
	tx.Respond(sip.NewResponse(req, sip.StatusOK))
}

// revised applies what a document says of the registration's own contact.
func revised(g *access.Registration, doc reginfo.Document) []access.Identity {
	ids, listed := slices.Clone(g.Identities), map[string]bool{}
	for _, r := range doc.Registrations {
		id, ok := reportedIdentity(r)
		listed[id.Key] = true
		i := slices.IndexFunc(ids, func(known access.Identity) bool { return known.Key == id.Key })
		switch state := stateOf(g.Contact, r); {
		case !ok:
		case state == reginfo.Active && i < 0:
			ids = append(ids, id)
		case state == reginfo.Terminated && i >= 0:
			ids = slices.Delete(ids, i, i+1)
		}
	}
	if doc.State == "full" { // a barred identity is just left out (TS 24.229 5.4.2.1.2)
		ids = slices.DeleteFunc(ids, func(id access.Identity) bool { return !listed[id.Key] })
	}
	if len(ids) > 0 && ids[0].Wildcard != nil {
		return nil // a wildcard cannot be a default identity, so no distinct one is left
	}
	return ids
}

func reportedIdentity(r reginfo.Registration) (access.Identity, bool) {
	if r.Wildcard != "" {
		pattern, err := ims.CompileWildcard(r.Wildcard)
		return access.Identity{Key: r.Wildcard, Value: "<" + r.Wildcard + ">", Wildcard: pattern}, err == nil
	}
	uri, err := sip.ParseURI(r.AOR)
	return identityOf(sip.Address{URI: uri}), err == nil
}

// stateOf returns the state of a contact in a registration, or "" if unstated.
func stateOf(contact sip.URI, r reginfo.Registration) (state reginfo.State) {
	if r.State == reginfo.Terminated {
		return reginfo.Terminated
	}
	for _, c := range r.Contacts {
		if uri, err := sip.ParseURI(strings.TrimSpace(c.URI)); err == nil && uri.Equal(contact) && state != reginfo.Active {
			state = c.State
		}
	}
	return state
}
