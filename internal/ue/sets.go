package ue

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transport"
)

const (
	// temporaryLifetime is reg-await-auth (TS 24.229 table 7.7.1).
	temporaryLifetime = 4 * time.Minute
	// setMargin is how long a set outlives its registration (TS 24.229 5.1.1.5.1).
	setMargin = 30 * time.Second
)

// set is an installed SA set.
type set struct {
	ipsec.Set
	verify  []string // the Security-Server that announced it
	expires time.Time
	timer   *time.Timer
}

// SPIs count up from a random start, so phones that share a back end never clash.
var (
	firstSPI = 1<<16 + rand.Uint32N(1<<30)
	usedSPIs atomic.Uint32
)

func newSPI() ipsec.SPI { return ipsec.SPI(firstSPI + usedSPIs.Add(1)) }

// held needs mu.
func (a *access) held() []*set {
	return slices.DeleteFunc([]*set{a.current, a.temporary, a.old}, func(s *set) bool { return s == nil })
}

func (a *access) sets() (sets []ipsec.Set) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.held() {
		sets = append(sets, s.Set)
	}
	return sets
}

// securityClient returns the header's values. The answer to a challenge repeats
// the offer that drew it; any other REGISTER offers a client port and SPIs that
// no set has.
func (a *access) securityClient() ([]string, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.server.IsValid() {
		return nil, nil
	}
	if a.temporary == nil && a.offer.ClientPort == 0 {
		if err := a.newOffer(); err != nil {
			return nil, err
		}
	}
	own := a.offer
	if a.temporary != nil {
		own = a.temporary.Local
	}
	var values []string
	for _, suite := range a.config.Suites {
		values = append(values, ipsec.Offer{Suite: suite, Endpoint: own}.Format(0))
	}
	return values, nil
}

// newOffer needs mu.
func (a *access) newOffer() error {
	var fixed ipsec.Endpoint
	if a.offers++; a.offers == 1 {
		fixed = a.config.FirstOffer
	}
	client, err := a.listenProtected(transport.Client, fixed.ClientPort)
	if err != nil {
		return fmt.Errorf("cannot open a protected client port: %w", err)
	}
	a.offer = ipsec.Endpoint{
		Addr: a.server.Addr(), ClientPort: client.Port(), ServerPort: a.server.Port(),
		ClientSPI: cmp.Or(fixed.ClientSPI, newSPI()), ServerSPI: cmp.Or(fixed.ServerSPI, newSPI()),
	}
	return nil
}

// withdrawOffer makes the next Security-Client a new one (TS 24.229 5.1.1.5.3).
func (a *access) withdrawOffer() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.offer.ClientPort != 0 {
		a.layer.Release(a.offer.Client())
		a.offer = ipsec.Endpoint{}
	}
}

// installTemporary makes a set of our offer and the P-CSCF's first entry that
// we support (TS 33.203 7.2).
func (a *access) installTemporary(challenge *sip.Message, keys ipsec.Keys) error {
	verify := slices.Collect(challenge.Values(sip.HSecurityServer))
	offers, err := ipsec.ParseMechanisms(verify).Offers()
	if err != nil {
		return fmt.Errorf("the P-CSCF's Security-Server is unusable: %w", err)
	}
	i := slices.IndexFunc(offers, func(o ipsec.Offer) bool { return slices.Contains(a.config.Suites, o.Suite) })
	if i < 0 {
		return fmt.Errorf("no common algorithm: the P-CSCF prefers %s and the phone has %v", offers[0].Suite, a.config.Suites)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return ErrClosed
	}
	s := &set{Set: ipsec.Set{Local: a.offer, Remote: offers[i].Endpoint, Suite: offers[i].Suite, Keys: keys}, verify: verify}
	s.Remote.Addr = a.config.PCSCF.Addr()
	if a.current != nil && a.current.Remote.ClientPort == s.Remote.ClientPort {
		return errors.New("the P-CSCF kept its protected client port, which must change (TS 33.203 7.4.0)")
	}
	if a.old != nil && a.old.Remote.ClientPort == s.Remote.ClientPort {
		a.remove(a.old) // the P-CSCF has evidently deleted it
	}
	if err := a.config.IPsec.Install(s.Set, temporaryLifetime); err != nil {
		return fmt.Errorf("cannot install the SAs: %w", err)
	}
	a.temporary, a.offer = s, ipsec.Endpoint{}
	a.expireAt(s, time.Now().Add(temporaryLifetime))
	return nil
}

// dropTemporary ends an authentication that did not succeed, and reports
// whether it had made a set.
func (a *access) dropTemporary() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	had := a.temporary != nil
	a.remove(a.temporary)
	return had
}

// establish takes the temporary set, if any, into use, and makes the set in use
// outlive the registration. A lifetime never shrinks.
func (a *access) establish(registration time.Duration) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	expires := time.Now().Add(registration + setMargin)
	if a.current != nil && a.current.expires.After(expires) {
		expires = a.current.expires
	}
	if a.temporary != nil {
		a.demote()
		a.current, a.temporary = a.temporary, nil
	}
	if a.current == nil {
		if a.server.IsValid() {
			return errors.New("the network accepted the REGISTER without setting up IPsec")
		}
		return nil
	}
	a.expireAt(a.current, expires)
	if err := a.config.IPsec.Extend(a.current.Set, time.Until(expires)); err != nil {
		return fmt.Errorf("cannot extend the SAs: %w", err)
	}
	return nil
}

// demote needs mu.
func (a *access) demote() {
	if a.current != nil {
		a.remove(a.old)
		a.old, a.current = a.current, nil
	}
}

// abandon stops using the set. It stays for the transactions that it carries.
func (a *access) abandon() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.demote()
	a.retire(a.old)
}

// retire leaves a set, which may be nil, the time that a transaction takes. It needs mu.
func (a *access) retire(s *set) {
	if limit := time.Now().Add(a.linger); s != nil && s.expires.After(limit) {
		a.expireAt(s, limit)
	}
}

// expireAt needs mu.
func (a *access) expireAt(s *set, when time.Time) {
	unschedule(&s.timer)
	s.expires = when
	s.timer = time.AfterFunc(time.Until(when), func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if s.expires.Equal(when) {
			a.remove(s)
		}
	})
}

func (a *access) removeAll() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.held() {
		a.remove(s)
	}
}

// remove deletes a set, if it is held, with its connections. It needs mu.
func (a *access) remove(s *set) {
	for _, slot := range []**set{&a.temporary, &a.current, &a.old} {
		if s == nil || *slot != s {
			continue
		}
		*slot = nil
		unschedule(&s.timer)
		a.layer.Disconnect(sip.Flow{Transport: sip.TCP, Local: s.Local.Server(), Remote: s.Remote.Client()})
		a.layer.Release(s.Local.Client())
		_ = a.config.IPsec.Remove(s.Set) // what stays lapses with its backstop
	}
}
