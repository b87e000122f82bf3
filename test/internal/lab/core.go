package lab

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/pgtest"
	"github.com/imscore/imscore/internal/provision"
	"github.com/imscore/imscore/internal/provision/document"
)

// The default domain, and the keys of Milenage test set 1.
const (
	Domain = "ims.mnc001.mcc001.3gppnetwork.org"
	K      = "465b5ce8b199b49faa5f0a2ee238a6bc"
	OP     = "cdc202d5123e20f62b6d676ac72cb318"
	OPc    = "cd63cb71954a9f4e48a5994e37a02baf"
	// Password is for digest users. Like the keys, it must never be logged.
	Password = "correct-horse"
)

var unloggable = []string{K, OP, OPc, Password, pgtest.Password, "ck=", "ik=", "panic"}

// Layout lists the commands that make up a core.
type Layout []string

// The two ways to run every role.
var (
	Together = Layout{"run"}
	Apart    = Layout{"hss", "scscf", "icscf", "pcscf"}
)

// BothWays runs a test with the roles in one process, and in four.
func BothWays(t *testing.T, test func(*testing.T, Layout)) {
	t.Helper()
	for name, layout := range map[string]Layout{"together": Together, "apart": Apart} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, layout)
		})
	}
}

// Core is imscore running from the binary.
type Core struct {
	Data      string
	Processes map[string]*Process // by command

	t     testing.TB
	ns    *netlab.Namespace
	flags []string
}

// StartCore starts a core on a new data directory and waits until it is ready.
// config is the text of its config file, and may be empty. When the test ends,
// each process must stop cleanly and have logged no secret and no panic.
func StartCore(t testing.TB, ns *netlab.Namespace, layout Layout, config string, flags ...string) *Core {
	t.Helper()
	c := &Core{Data: t.TempDir(), Processes: map[string]*Process{}, t: t, ns: ns}
	file := filepath.Join(c.Data, "imscore.yaml")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	c.flags = append([]string{"--data", c.Data, "--config", file}, flags...)
	for _, command := range layout {
		c.Launch(command)
	}
	c.AwaitReady()
	return c
}

// Launch starts one command of the core, for instance after it was killed.
func (c *Core) Launch(command string) {
	c.t.Helper()
	p := Start(c.t, c.ns, exec.Command(Binary(c.t), append([]string{command}, c.flags...)...))
	c.Processes[command] = p
	p.Await(`"started"`)
	c.t.Cleanup(func() {
		if !p.Exited() && p.Stop() != 0 {
			c.t.Errorf("%s did not stop cleanly", command)
		}
		for _, banned := range unloggable {
			if strings.Contains(strings.ToLower(p.Output()), banned) {
				c.t.Errorf("%s logged %q", command, banned)
			}
		}
	})
}

// AwaitReady waits until every process that runs can serve.
func (c *Core) AwaitReady() {
	c.t.Helper()
	Eventually(c.t, "the core to be ready", func() bool {
		return !slices.ContainsFunc(c.Status(), func(s admin.Status) bool { return !s.Ready })
	})
}

// Status asks each process that runs.
func (c *Core) Status() (all []admin.Status) {
	c.t.Helper()
	for command, p := range c.Processes {
		if p.Exited() {
			continue
		}
		client, err := control.Connect(c.t.Context(), c.Data, control.Role(command))
		if err != nil {
			c.t.Fatal(err)
		}
		status, err := control.Get[admin.Status](c.t.Context(), client, admin.StatusPath)
		if err != nil {
			c.t.Fatal(err)
		}
		all = append(all, status)
	}
	return all
}

// Log returns what the processes have logged.
func (c *Core) Log() string {
	var all strings.Builder
	for _, p := range c.Processes {
		all.WriteString(p.Output())
	}
	return all.String()
}

// Run runs a management command, which must succeed, and returns its output.
func (c *Core) Run(args ...string) string {
	c.t.Helper()
	p := Start(c.t, c.ns, exec.Command(Binary(c.t), slices.Concat(args, c.flags[:4])...))
	if status := p.Wait(); status != 0 {
		c.t.Fatalf("%v exited with %d", args, status)
	}
	return p.Stdout()
}

// List runs a listing command, such as "sa", with --json.
func List[T any](c *Core, noun string) (items []T) {
	c.t.Helper()
	if err := json.Unmarshal([]byte(c.Run(noun, "list", "--json")), &items); err != nil {
		c.t.Fatal(err)
	}
	return items
}

// AddSIM adds a subscriber with the test keys.
func (c *Core) AddSIM(imsi, msisdn string, flags ...string) {
	c.t.Helper()
	if len(flags) == 0 && c.add(document.Patch{IMSI: &imsi, MSISDNs: &[]string{msisdn}, SIM: &document.SIM{K: K, OPc: OPc}}) {
		return
	}
	c.Run(append([]string{"subscriber", "add", "--imsi", imsi, "--msisdn", msisdn, "--k", K, "--opc", OPc}, flags...)...)
}

// AddUser adds a digest user with the test password.
func (c *Core) AddUser(name string, flags ...string) {
	c.t.Helper()
	c.Run(append([]string{"subscriber", "add", "--name", name, "--password", Password}, flags...)...)
}

// add spares the start of a process if the whole core is running, and reports whether it is.
func (c *Core) add(subscriber document.Patch) bool {
	c.t.Helper()
	client, err := control.Connect(c.t.Context(), c.Data, control.All)
	if errors.Is(err, control.ErrNotRunning) {
		return false
	} else if err == nil {
		_, err = control.Send[provision.View](c.t.Context(), client, http.MethodPost, provision.SubscribersPath, subscriber)
	}
	Must(c.t, err)
	return true
}

// SIP returns the P-CSCF's unprotected port at an address.
func SIP(addr netip.Addr) netip.AddrPort { return netip.AddrPortFrom(addr, 5060) }
