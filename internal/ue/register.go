package ue

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/imscore/imscore/pkg/sip"
)

const (
	// maxRegisters bounds the requests of one procedure.
	maxRegisters = 8
	// maxInvalidChallenges is how many in a row a phone answers (TS 24.229 5.1.1.5.3).
	maxInvalidChallenges = 2
)

// registrant is what one REGISTER procedure hands to the next. It belongs to
// whoever holds turn, since a phone runs one at a time (TS 33.203 7.4.1a).
type registrant struct {
	turn        chan struct{}
	callID, tag string
	seq         uint32
	expires     time.Duration
	proven      *credentials // of the last successful authentication
}

func newRegistrant(c Config) registrant {
	return registrant{turn: make(chan struct{}, 1), callID: sip.NewToken(), tag: sip.NewToken(), expires: c.Expires}
}

// procedure is one registration, refresh or de-registration, from its first
// REGISTER to its last response.
type procedure struct {
	*Phone
	leaving     bool
	credentials *credentials
	answering   bool  // the credentials answer a challenge of this procedure
	invalid     int   // challenges that the SIM turned down
	distrust    error // why it turned down the last one, if for its MAC
	contact     sip.Address
}

// inTurn runs f as the phone's only REGISTER procedure.
func (p *Phone) inTurn(ctx context.Context, f func() error) error {
	select {
	case p.registrant.turn <- struct{}{}:
		defer func() { <-p.registrant.turn }()
		return f()
	case <-ctx.Done():
		return fmt.Errorf("gave up waiting for an earlier REGISTER to end: %w", ctx.Err())
	}
}

// register runs a procedure. It needs the turn.
func (p *Phone) register(ctx context.Context, leaving bool) error {
	defer p.access.dropTemporary()
	r := &procedure{Phone: p, leaving: leaving}
	r.startOver()
	for range maxRegisters {
		req, err := r.request()
		if err != nil {
			return err
		}
		resp, err := p.exchange(ctx, r.stepName(req), &request{message: req})
		if again, err := r.react(resp, err); !again {
			return err
		}
	}
	return fmt.Errorf("the network had not accepted the phone after %d REGISTER requests", maxRegisters)
}

// startOver makes the next REGISTER one that answers no challenge.
func (r *procedure) startOver() {
	r.credentials, r.answering = r.config.blankCredentials(), false
	if _, registered := r.Registration(); registered && r.registrant.proven != nil {
		r.credentials = r.registrant.proven
	}
}

// request follows TS 24.229 5.1.1.2.1, 5.1.1.4.1 and 5.1.1.6.1.
func (r *procedure) request() (*sip.Message, error) {
	offers, err := r.access.securityClient()
	if err != nil {
		return nil, err
	}
	state := &r.registrant
	state.seq++
	from := sip.Address{URI: r.impu, Params: sip.Params(";tag=" + state.tag)}
	req := sip.NewRequest(sip.Register, r.home, from, sip.Address{URI: r.impu}, state.callID, state.seq)
	r.contact = r.binding()
	req.Add(sip.HContact, r.contact.String())
	if r.leaving {
		req.Add(sip.HExpires, "0")
	} else {
		req.Add(sip.HExpires, seconds(state.expires))
	}
	req.Add(sip.HSupported, strings.Join(r.supported("path"), ", "))
	if r.credentials != nil {
		req.Add(sip.HAuthorization, r.credentials.header(req))
	}
	req.Set(sip.HSecurityClient, offers...)
	return req, nil
}

func seconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

func (r *procedure) stepName(req *sip.Message) string {
	name := "REGISTER"
	if req.Get(sip.HExpires) == "0" {
		name = "de-REGISTER"
	}
	switch _, pcscf := r.access.ends(sip.Register); {
	case pcscf != r.config.PCSCF:
		return "the protected " + name
	case r.answering:
		return "the " + name + " that answered the challenge"
	}
	return fmt.Sprintf("the %s sent to %s", name, r.config.PCSCF)
}

// react takes the end of a transaction, and reports whether to send another REGISTER.
func (r *procedure) react(resp *sip.Message, err error) (again bool, _ error) {
	switch status := StatusOf(err); {
	case status == sip.StatusUnauthorized:
		err = r.challenged(resp, err)
		return err == nil, err
	case r.distrust != nil:
		return false, r.distrust
	case err == nil:
		return false, r.accepted(resp)
	case status == sip.StatusIntervalTooBrief && !r.leaving:
		least, _ := resp.Uint(sip.HMinExpires)
		if time.Duration(least)*time.Second <= r.registrant.expires {
			return false, err
		}
		r.registrant.expires = time.Duration(least) * time.Second
	case status == sip.StatusBadExtension && r.access.goClear():
	default:
		return false, err
	}
	r.access.dropTemporary()
	r.startOver()
	return true, nil
}

// challenged prepares the answer to a 401 (TS 24.229 5.1.1.5).
func (r *procedure) challenged(resp *sip.Message, refusal error) error {
	if r.access.dropTemporary() {
		r.startOver() // the offer that this challenge takes up is spent
		return nil
	}
	answer, challenge, err := r.config.challengeIn(resp, sip.HWWWAuthenticate)
	if err != nil {
		return err
	}
	if r.answering && r.config.SIM == nil && !strings.EqualFold(challenge.Get("stale"), "true") {
		return fmt.Errorf("the password is wrong: %w", refusal)
	}
	r.credentials, r.answering, r.distrust = answer, true, nil
	switch err := answer.unlock(&r.config); {
	case errors.Is(err, ErrMAC):
		r.distrust = err
		return r.turnDown(err)
	case err != nil:
		return err
	case answer.auts != nil:
		return r.turnDown(errors.New("the network's sequence number is still stale after resynchronisation"))
	case !r.access.usesIPsec():
		return nil
	case resp.Has(sip.HSecurityServer):
		return r.access.installTemporary(resp, answer.keys)
	case r.access.goClear():
		return nil
	}
	return errors.New("the challenge has no Security-Server: the P-CSCF does not offer IPsec")
}

// turnDown counts an invalid challenge, and returns why once there are too many.
func (r *procedure) turnDown(why error) error {
	if r.invalid++; r.invalid > maxInvalidChallenges {
		return why
	}
	r.access.withdrawOffer()
	return nil
}

func (r *procedure) accepted(resp *sip.Message) error {
	if err := r.credentials.confirm(resp); err != nil {
		return err
	}
	if r.leaving {
		r.update(r.forget)
		r.access.removeAll()
		return nil
	}
	registration, err := readRegistration(resp, r.contact)
	if err != nil {
		return err
	}
	if err := r.access.establish(registration.Granted); err != nil {
		return err
	}
	r.registrant.proven = r.credentials
	if r.credentials != nil && r.credentials.ha1 != "" {
		registration.Algorithm = r.credentials.exchange.Algorithm
	}
	r.update(func() {
		r.registration, r.lost = registration, nil
		r.expireIn(registration.Granted)
	})
	return nil
}
