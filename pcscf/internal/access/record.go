package access

import (
	"fmt"
	"math"
	"slices"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/ims"
	"github.com/imscore/imscore/pkg/sip"
)

// recordFormat begins every record. A change to what follows needs a new number.
const recordFormat = 1

func newRecord(size int) *writer { return &writer{append(make([]byte, 0, size), recordFormat)} }

// openRecord refuses a format that it cannot read.
func openRecord(value []byte) (*reader, error) {
	r := &reader{data: value}
	if format := r.number(); format > recordFormat {
		return nil, fmt.Errorf("a newer imscore has written the P-CSCF's records: they have format %d, and this one reads %d", format, recordFormat)
	}
	return r, nil
}

// encode writes what must outlive the process. run is the number of this run.
func (c *contact) encode(run uint64) []byte {
	w := newRecord(640)
	w.text(c.IMPI)
	w.number(uint64(c.Security))
	w.flag(c.Emergency)
	w.text(c.nonce)
	w.link(c.Link)
	w.count(len(c.Registrations))
	for _, g := range c.Registrations {
		w.registration(g)
	}
	for _, slot := range []ipsec.Slot{ipsec.New, ipsec.Old} {
		e, ok := c.sets.In(slot)
		if w.flag(ok); ok {
			w.entry(e, run)
		}
	}
	return w.data
}

// contact returns the sets apart, since they are not installed yet. It leaves
// out those that have no epoch left.
func (r *reader) contact(token Token, run uint64) (c *contact, sets []ipsec.Entry) {
	c = &contact{Standing: Standing{Token: token, IMPI: r.text(), Security: Security(r.number()), Emergency: r.flag()}}
	r.require(c.Security == IPsec || c.Security == IPAssociation)
	c.nonce, c.Link = r.text(), r.link()
	for range r.count() {
		c.Registrations = append(c.Registrations, r.registration(token))
	}
	for _, slot := range []ipsec.Slot{ipsec.New, ipsec.Old} {
		if !r.flag() {
			continue
		}
		if e, usable := r.entry(slot, run); usable {
			sets = append(sets, e)
		}
	}
	r.require(len(r.data) == 0)
	return c, sets
}

// link leaves out the connection, which ends with the process.
func (w *writer) link(l Link) {
	w.text(l.Flow.Transport.String())
	w.address(l.Flow.Local)
	w.address(l.Flow.Remote)
	w.address(l.Listens)
	w.flag(l.Outbound)
}

func (r *reader) link() (l Link) {
	l.Flow.Transport, _ = sip.ParseTransport(r.text())
	r.require(l.Flow.Valid())
	r.address(&l.Flow.Local)
	r.address(&l.Flow.Remote)
	r.address(&l.Listens)
	l.Outbound = r.flag()
	return l
}

func (w *writer) registration(g *Registration) {
	w.number(g.ID)
	w.text(g.Registered)
	w.text(g.ChargingAddresses)
	w.time(g.Expires)
	w.text(g.Contact.String())
	w.count(len(g.ServiceRoute))
	for _, route := range g.ServiceRoute {
		w.text(route)
	}
	w.count(len(g.Identities))
	for _, id := range g.Identities {
		w.text(id.Key)
		w.text(id.Value)
		w.flag(id.Wildcard != nil)
	}
}

func (r *reader) registration(token Token) *Registration {
	g := &Registration{Token: token, ID: r.number(), Registered: r.text(), ChargingAddresses: r.text(), Expires: r.time()}
	var err error
	g.Contact, err = sip.ParseURI(r.text())
	r.require(err == nil)
	for range r.count() {
		g.ServiceRoute = append(g.ServiceRoute, r.text())
	}
	for range r.count() {
		id := NewIdentity(r.text(), r.text())
		if r.flag() {
			id.Wildcard, err = ims.CompileWildcard(id.Key)
			r.require(err == nil)
		}
		g.Identities = append(g.Identities, id)
	}
	r.require(len(g.ServiceRoute) > 0 && len(g.Identities) > 0)
	return g
}

// entry holds the run that made the set, and not its epoch, so that a restart
// need not write every record again.
func (w *writer) entry(e ipsec.Entry, run uint64) {
	w.number(run - uint64(e.Set.Epoch))
	w.flag(e.InUse)
	w.time(e.Expires)
	for _, end := range []ipsec.Endpoint{e.Set.Local, e.Set.Remote} {
		w.address(end.Addr)
		w.number(uint64(end.ClientPort))
		w.number(uint64(end.ServerPort))
		w.number(uint64(end.ClientSPI))
		w.number(uint64(end.ServerSPI))
	}
	w.text(e.Set.Suite.String())
	w.text(string(e.Set.Keys.CK[:]))
	w.text(string(e.Set.Keys.IK[:]))
}

func (r *reader) entry(slot ipsec.Slot, run uint64) (e ipsec.Entry, usable bool) {
	made := r.number()
	e = ipsec.Entry{Slot: slot, InUse: r.flag(), Expires: r.time()}
	for _, end := range []*ipsec.Endpoint{&e.Set.Local, &e.Set.Remote} {
		r.address(&end.Addr)
		end.ClientPort, end.ServerPort = uint16(r.number()), uint16(r.number())
		end.ClientSPI, end.ServerSPI = ipsec.SPI(r.number()), ipsec.SPI(r.number())
	}
	name, suites := r.text(), ipsec.Suites()
	i := slices.IndexFunc(suites, func(s ipsec.Suite) bool { return s.String() == name })
	r.require(i >= 0)
	e.Set.Suite, e.Set.Epoch = suites[max(i, 0)], ipsec.Epoch(run-made)
	for _, key := range [][]byte{e.Set.Keys.CK[:], e.Set.Keys.IK[:]} {
		r.require(copy(key, r.bytes()) == len(key))
	}
	return e, made < run && run-made <= math.MaxUint8
}
