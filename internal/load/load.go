// Package load puts a crowd of simulated phones on a core, and measures how the
// core copes. The phones register, call each other, and de-register.
package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/imscore/imscore/internal/load/internal/radio"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
)

const (
	// patience is a little more than a transaction takes to time out.
	patience = 40 * time.Second
	// maxCalls bounds the calls in progress. Past it, the rate falls.
	maxCalls = 1 << 16
)

// Config describes a run.
type Config struct {
	SIMs   SIMs
	Domain string
	PCSCF  netip.AddrPort
	// Local is the addresses that the phones take in turn. The host must own them.
	Local netip.Prefix
	// Suites is what the phones offer, out of [Suites]. None means no IPsec.
	Suites []ipsec.Suite

	// Rate is how many registrations or de-registrations start in a second. With
	// 0, only Concurrency limits them.
	Rate        float64
	Concurrency int
	// For Duration the phones stay registered, and start CallRate calls a second.
	Duration   time.Duration
	CallRate   float64
	CallLength time.Duration
	Deregister bool

	// Progress, if set, is called a few times a second, by one goroutine at a time.
	Progress func(Progress)
}

// Suites returns the pairs of algorithms that the phones can offer.
func Suites() []ipsec.Suite { return radio.Suites() }

// Run reports on each phase that it began. When ctx ends, the phones stop
// registering and calling, and go on to de-register.
func Run(ctx context.Context, c Config) (phases []Phase, err error) {
	air, stack := radio.New(c.Local), transaction.NewStack(transaction.Options{})
	defer func() { err = errors.Join(err, air.Close()) }()
	defer stack.Close()
	phones, err := c.switchOn(air, stack)
	defer func() {
		for _, phone := range phones {
			phone.Vanish()
		}
	}()
	if err != nil {
		return nil, err
	}

	phases = append(phases, c.each(ctx, "register", phones, (*ue.Phone).Register))
	present := registered(phones)
	switch calls := int(c.CallRate * c.Duration.Seconds()); {
	case len(present) == 0:
		return phases, nil
	case calls > 0 && len(present) > 1:
		p := pacer{name: "call", count: calls, rate: c.CallRate, concurrency: maxCalls, progress: c.Progress}
		phases = append(phases, p.run(ctx, func(int) (time.Duration, error) { return c.call(ctx, present) }))
	default:
		sleep(ctx, c.Duration)
	}
	if c.Deregister {
		phases = append(phases, c.each(context.WithoutCancel(ctx), "deregister", present, (*ue.Phone).Deregister))
	}
	return phases, nil
}

func (c Config) switchOn(air *radio.Radio, stack *transaction.Stack) (phones []*ue.Phone, err error) {
	config := ue.Config{
		PCSCF: c.PCSCF, Network: air, Stack: stack, Transport: sip.UDP, Suites: c.Suites,
		AutoAnswer: true, NoHistory: true,
	}
	if len(c.Suites) > 0 {
		if config.IPsec, err = air.Protect(); err != nil {
			return nil, fmt.Errorf("cannot send ESP: %w; it takes CAP_NET_RAW: run with sudo, or without IPsec (--ipsec off)", err)
		}
	}
	algorithm := aka.Milenage(c.SIMs.k, c.SIMs.opc)
	for i := range c.SIMs.count {
		config.IMPI, config.SIM, config.Local = c.SIMs.imsi(i)+"@"+c.Domain, ue.NewSIM(algorithm), nextAddr(c.Local, config.Local)
		phone, err := ue.New(config)
		if err != nil {
			return phones, fmt.Errorf("phone %d: %w", i+1, err)
		}
		phones = append(phones, phone)
	}
	return phones, nil
}

// nextAddr goes round a range. It leaves out the first and last address of one
// that is large enough to be a subnet.
func nextAddr(local netip.Prefix, last netip.Addr) netip.Addr {
	first, next := local.Masked().Addr(), last.Next()
	probe := next
	if first.BitLen()-local.Bits() > 1 {
		first, probe = first.Next(), next.Next()
	}
	if local.Contains(probe) {
		return next
	}
	return first
}

func registered(phones []*ue.Phone) []*ue.Phone {
	return slices.DeleteFunc(slices.Clone(phones), func(p *ue.Phone) bool {
		_, ok := p.Registration()
		return !ok
	})
}

// each has every phone take one step. A step that has begun outlives ctx.
func (c Config) each(ctx context.Context, name string, phones []*ue.Phone, step func(*ue.Phone, context.Context) error) Phase {
	p := pacer{name: name, count: len(phones), rate: c.Rate, concurrency: c.Concurrency, progress: c.Progress}
	return p.run(ctx, func(i int) (time.Duration, error) {
		return timed(func(ctx context.Context) error { return step(phones[i], ctx) })
	})
}

// call joins two phones at random, and returns how long the answer took.
func (c Config) call(ctx context.Context, phones []*ue.Phone) (time.Duration, error) {
	caller := rand.IntN(len(phones))
	callee, ok := phones[(caller+1+rand.IntN(len(phones)-1))%len(phones)].Registration()
	if !ok || len(callee.Identities) == 0 {
		return 0, errors.New("the callee has no registered identity")
	}
	var call *ue.Call
	setup, err := timed(func(ctx context.Context) (err error) {
		call, err = phones[caller].Call(ctx, callee.Identities[0].String())
		return err
	})
	if err == nil {
		sleep(ctx, c.CallLength)
		_, err = timed(call.Hangup)
	}
	return setup, err
}

func timed(step func(context.Context) error) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	start := time.Now()
	err := step(ctx)
	return time.Since(start), err
}

func sleep(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
