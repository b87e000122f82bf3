package backend_test

import (
	"errors"
	"net/netip"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/pkg/socket"
)

func TestMain(m *testing.M) { netlabtest.Main(m) }

var loopback = []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("127.0.0.1")}

func TestModeIsReadAndWrittenAsText(t *testing.T) {
	for name, want := range map[string]backend.Mode{"auto": backend.Auto, "xfrm": backend.XFRM, "esp": backend.ESP, "off": backend.Off} {
		var mode backend.Mode
		if err := mode.UnmarshalText([]byte(name)); err != nil || mode != want || mode.String() != name {
			t.Errorf("%s was read as %s, %v", name, mode, err)
		}
	}
	if err := new(backend.Mode).UnmarshalText([]byte("on")); err == nil || !strings.Contains(err.Error(), "auto, xfrm, esp or off") {
		t.Errorf("an unknown mode: %v", err)
	}
}

func TestOffGivesNoBackEnd(t *testing.T) {
	if b, err := backend.Open(backend.Off, socket.System{}, loopback); b != nil || err != nil {
		t.Errorf("got %v, %v", b, err)
	}
}

func TestLoopbackTakesESP(t *testing.T) {
	system := netlabtest.Namespace(t).System()
	if _, err := backend.Open(backend.XFRM, system, loopback); err == nil || !strings.Contains(err.Error(), "--ipsec esp") {
		t.Errorf("xfrm on loopback: %v", err)
	}
	b, err := backend.Open(backend.Auto, system, loopback)
	if err != nil {
		testenv.Missing(t, "%v", err)
	}
	if err := b.Close(); err != nil || b.Name() != "esp" {
		t.Errorf("picked %s; Close: %v", b.Name(), err)
	}
}

// without returns a system that works on a thread that lacks the capability.
func without(system socket.System, capability int) socket.System {
	return socket.System{Enter: func(f func() error) error {
		return system.Do(func() error {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			header := &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
			var all [2]unix.CapUserData
			if err := unix.Capget(header, &all[0]); err != nil {
				return err
			}
			fewer := all
			fewer[0].Effective &^= 1 << capability
			if err := unix.Capset(header, &fewer[0]); err != nil {
				return err
			}
			err := f()
			return errors.Join(err, unix.Capset(header, &all[0]))
		})
	}}
}

func TestMissingCapabilityIsNamedWithItsRemedies(t *testing.T) {
	system := netlabtest.Namespace(t).System()
	for _, c := range []struct {
		mode       backend.Mode
		capability int
		name       string
	}{
		{backend.ESP, unix.CAP_NET_RAW, "esp: CAP_NET_RAW"},
		{backend.Auto, unix.CAP_NET_ADMIN, "xfrm: CAP_NET_ADMIN"},
		{backend.XFRM, unix.CAP_NET_ADMIN, "xfrm: CAP_NET_ADMIN"},
	} {
		b, err := backend.Open(c.mode, without(system, c.capability), nil)
		if b != nil || !errors.Is(err, backend.ErrUnavailable) {
			t.Fatalf("%s opened as %v, %v", c.mode, b, err)
		}
		t.Log(err)
		for _, want := range []string{c.name, "sudo", "setcap", "--ipsec off"} {
			if !strings.Contains(err.Error(), want) {
				t.Errorf("%q does not say %q", err, want)
			}
		}
	}
}
