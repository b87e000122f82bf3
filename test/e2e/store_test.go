package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/provision"
	"github.com/imscore/imscore/internal/store"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/test/internal/lab"
)

// loopbackPhone is a digest user's phone on the core's own host.
func loopbackAlice(t *testing.T, ns *netlab.Namespace) *ue.Phone {
	t.Helper()
	local := netip.MustParseAddr("127.0.0.1")
	return lab.Phone(t, ns, ue.Config{IMPI: "alice@" + lab.Domain, Password: lab.Password, PCSCF: lab.SIP(local), Local: local, RegEvent: true})
}

func awaitReadyz(t *testing.T, ns *netlab.Namespace, words string) {
	t.Helper()
	lab.Eventually(t, "/readyz to say "+words, func() bool { return strings.Contains(adminGet(t, ns, "/readyz"), words) })
}

func TestOneDirectoryServesOneProcessOrFour(t *testing.T) {
	t.Parallel()
	ns := netlabtest.Namespace(t)
	core := lab.StartCore(t, ns, lab.Together, "ipsec: off")
	core.AddUser("alice")
	lab.Must(t, loopbackAlice(t, ns).Register(lab.Context(t)))
	core.Processes["run"].Kill()

	for _, command := range []string{"pcscf", "icscf", "scscf"} {
		core.Launch(command)
	}
	core.AddUser("bob")
	wantExit(t, imscore(t, ns, "scscf", "--data", core.Data), 1, "another --data")

	// This is the claim that a subscriber command holds while it works.
	command, err := store.Claim(core.Data, "hss", 0)
	lab.Must(t, err)
	waiting := imscore(t, ns, "hss", "--data", core.Data)
	lab.Eventually(t, "the HSS to open its socket", func() bool { _, err := os.Stat(core.Data + "/hss.sock"); return err == nil })
	lab.Must(t, command.Close())
	waiting.Await(`"started"`)
	if users := lab.List[provision.View](core, "subscriber"); len(users) != 2 || users[0].State != "registered" {
		t.Errorf("the subscribers are %+v", users)
	}
}

func TestAFullDiskIsReportedAndLosesNothing(t *testing.T) {
	t.Parallel()
	ns, data := netlabtest.Namespace(t), t.TempDir()
	disk := lab.Start(t, ns, exec.Command("unshare", "--mount", "sh", "-c", `mount -t tmpfs -o size=2m tmpfs "$0" && echo mounted && exec sleep 900`, data))
	disk.Await("mounted")
	run := func(args ...string) *lab.Process {
		enter := []string{"--mount", "--target", fmt.Sprint(disk.PID()), lab.Binary(t), "--data", data}
		return lab.Start(t, ns, exec.Command("nsenter", append(enter, args...)...))
	}
	add := func(name string) *lab.Process {
		return run("subscriber", "add", "--name", name, "--password", lab.Password)
	}
	core := run("run", "--ipsec", "off")
	core.Await(`"started"`)
	wantExit(t, add("alice"), 0, "alice")

	filler := fmt.Sprintf("/proc/%d/root%s/filler", disk.PID(), data)
	if err := os.WriteFile(filler, make([]byte, 2<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk gave %v", err)
	}
	wantExit(t, add("bob"), 1, "disk is full")
	awaitReadyz(t, ns, "disk is full")
	if loopbackAlice(t, ns).Register(lab.Context(t)) == nil {
		t.Error("a registration that could not be stored was accepted")
	}

	lab.Must(t, os.Remove(filler))
	awaitReadyz(t, ns, "200 OK")
	lab.Must(t, loopbackAlice(t, ns).Register(lab.Context(t)))
	wantExit(t, add("carol"), 0, "carol")
	core.Kill()
	list := run("subscriber", "list")
	if wantExit(t, list, 0, "alice@"); !strings.Contains(list.Stdout(), "carol@") || strings.Contains(list.Stdout(), "bob@") {
		t.Errorf("the subscribers are\n%s", list.Stdout())
	}
}

func TestACoreOutlastsAnOutageOfPostgreSQL(t *testing.T) {
	t.Parallel()
	ns := netlabtest.Namespace(t)
	config, db := lab.Postgres(t)
	wantExit(t, imscore(t, ns, "subscriber", "add", "--name", "alice", "--password", lab.Password, "--store", db.URL, "--data", t.TempDir()), 0, "alice")
	core := lab.StartCore(t, ns, lab.Together, config+"ipsec: off")

	db.Disconnect()
	awaitReadyz(t, ns, "on PostgreSQL")
	db.Reconnect()
	core.AwaitReady()
	lab.Must(t, loopbackAlice(t, ns).Register(lab.Context(t)))
}
