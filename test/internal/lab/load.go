package lab

import (
	"encoding/json"
	"os/exec"
	"testing"

	"github.com/imscore/imscore/internal/load"
	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/testenv"
)

// RouteRange gives phones a range of IPv4 addresses, and core a route to it.
func RouteRange(t testing.TB, core, phones netlabtest.Host, prefix string) {
	t.Helper()
	add := func(host netlabtest.Host, route ...string) {
		if Start(t, host.Namespace, exec.Command(testenv.Peer(t, "ip"), append([]string{"route", "add"}, route...)...)).Wait() != 0 {
			t.Fatalf("cannot add the route %v", route)
		}
	}
	add(phones, "local", prefix, "dev", "lo")
	add(core, prefix, "via", phones.IPv4.String())
}

// Load starts `imscore ue load` with the test keys.
func (c *Core) Load(ns *netlab.Namespace, args ...string) *Process {
	c.t.Helper()
	return Start(c.t, ns, exec.Command(Binary(c.t), append([]string{"ue", "load", "--data", c.Data, "--k", K, "--opc", OPc}, args...)...))
}

// Phases reads what `imscore ue load --json` has printed.
func (p *Process) Phases() (phases []load.Phase) {
	p.t.Helper()
	Must(p.t, json.Unmarshal([]byte(p.Stdout()), &phases))
	return phases
}
