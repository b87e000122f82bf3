package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
)

// person is a subscriber, with identities of the test network 001-01.
type person struct {
	name, imsi, number string
	suite              ipsec.Suite
}

var cast = [2]person{
	{"Alice", "001010000000001", "+15550100001", ipsec.Suite{Integrity: ipsec.HMACSHA1, Encryption: ipsec.AESCBC}},
	{"Bob", "001010000000002", "+15550100002", ipsec.Suite{Integrity: ipsec.NoIntegrity, Encryption: ipsec.AESGCM}},
}

type step struct {
	title string
	run   func(context.Context) error
}

func (d *demo) script() []step {
	how := "with IMS-AKA"
	if d.protected() {
		how += " over IPsec"
	}
	steps := []step{
		{"Alice registers " + how, d.alice.Register},
		{"Bob registers " + how, d.bob.Register},
		{"Alice calls " + cast[1].number + ", Bob answers, and Alice hangs up", d.call},
		{"Bob sends Alice a message", d.message},
		{"Both de-register", d.deregister},
	}
	if d.protected() {
		return slices.Insert(steps, len(steps)-1, step{"The P-CSCF's security associations", d.showSAs})
	}
	return steps
}

func (d *demo) call(ctx context.Context) error {
	placed, err := d.alice.Dial(cast[1].number)
	if err != nil {
		return err
	}
	// A call that fails on its way shows here, with the network's reason.
	if err := placed.Ringing(ctx); err != nil {
		return err
	}
	received, err := d.bob.Incoming(ctx)
	if err != nil {
		return err
	}
	for _, next := range []func(context.Context) error{received.Answer, placed.Established, placed.Hangup, received.Ended} {
		if err := next(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) message(ctx context.Context) error {
	const greeting = "Hello, Alice"
	if err := d.bob.SendMessage(ctx, cast[0].number, greeting); err != nil {
		return err
	}
	got, err := d.alice.NextMessage(ctx)
	if err == nil && got.Text != greeting {
		return fmt.Errorf("the message arrived as %q", got.Text)
	}
	return err
}

func (d *demo) deregister(ctx context.Context) error {
	for _, phone := range []*ue.Phone{d.alice, d.bob} {
		if err := phone.Deregister(ctx); err != nil {
			return err
		}
	}
	if len(d.ims.PCSCF.Registrations()) > 0 {
		return errors.New("the core still holds a registration")
	}
	return nil
}
