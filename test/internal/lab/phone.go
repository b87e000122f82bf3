package lab

import (
	"context"
	"encoding/hex"
	"net/netip"
	"testing"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/aka"
)

// Context ends after Patience, or with the test.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Must stops the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Milenage returns the algorithm with the test keys.
func Milenage() aka.Algorithm { return aka.Milenage(key(K), key(OPc)) }

func key(constant string) aka.Key {
	k, _ := hex.DecodeString(constant)
	return aka.Key(k)
}

// Backend opens an IPsec back end for phones in a namespace, until the test ends.
func Backend(t testing.TB, ns *netlab.Namespace, mode backend.Mode, addrs ...netip.Addr) ipsec.Backend {
	t.Helper()
	b, err := backend.Open(mode, ns.System(), addrs)
	Must(t, err)
	t.Cleanup(func() { Must(t, b.Close()) })
	return b
}

// Phone makes a simulated phone in a namespace. It vanishes when the test ends.
func Phone(t testing.TB, ns *netlab.Namespace, config ue.Config) *ue.Phone {
	t.Helper()
	config.Network = ns.System()
	phone, err := ue.New(config)
	Must(t, err)
	t.Cleanup(phone.Vanish)
	return phone
}

// Registered is Phone, registered.
func Registered(t testing.TB, ns *netlab.Namespace, config ue.Config) *ue.Phone {
	t.Helper()
	phone := Phone(t, ns, config)
	Must(t, phone.Register(Context(t)))
	return phone
}
