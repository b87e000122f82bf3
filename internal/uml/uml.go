// Package uml runs a test in Debian's user-mode-linux, a kernel that has ESP and
// SCTP whatever the host's has. It is slow: take no speed figure in it.
package uml

import (
	"context"
	_ "embed"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/imscore/imscore/internal/testenv"
)

const (
	guestVariable = "IMSCORE_TEST_IN_UML"
	modules       = "/usr/lib/uml/modules"
	testTimeout   = 8 * time.Minute
	bootTimeout   = time.Minute
	// Signals and page faults are dear in the guest, so Go is to cause few of them.
	quietRuntime = "GODEBUG=asyncpreemptoff=1,madvdontneed=0"
)

//go:embed init.sh
var initScript []byte

// Inside reports whether the test is running in the guest. If it is not, Inside
// boots a guest, runs the test there, and gives t its output and verdict:
//
//	if !uml.Inside(t) {
//		return
//	}
//
// In the guest the test is root, has only a loopback device, sees the host's
// files read-only, and can write to t.TempDir. A boot takes seconds, so put
// several cases under one call.
func Inside(t *testing.T) bool {
	t.Helper()
	if os.Getenv(guestVariable) != "" {
		return true
	}
	kernel := testenv.Peer(t, "linux.uml")
	testenv.Peer(t, "modprobe")
	testenv.Peer(t, "ip")

	// The name of t.TempDir may be too long for the kernel's control socket.
	dir, err := os.MkdirTemp("", "uml")
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	// In a user namespace the host's mount is set-user-ID to nobody, and a copy is not.
	mount, err := os.ReadFile(testenv.Peer(t, "mount"))
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, "mount"), mount, 0o700))
	check(t, os.Mkdir(filepath.Join(dir, "lib"), 0o700))
	check(t, os.Symlink(modules, filepath.Join(dir, "lib", "modules")))
	check(t, os.WriteFile(filepath.Join(dir, "init.sh"), initScript, 0o700))
	check(t, os.WriteFile(filepath.Join(dir, "test.sh"), script(t, staticBinary(t)), 0o600))

	console, bootErr := boot(t.Context(), kernel, dir)
	// Either file is absent if the guest never got that far.
	output, _ := os.ReadFile(filepath.Join(dir, "output"))
	status, _ := os.ReadFile(filepath.Join(dir, "status"))
	t.Logf("in the guest:\n%s", regexp.MustCompile(`(?m)^=== .*\n`).ReplaceAll(output, nil))
	switch verdict := " " + t.Name() + " ("; {
	case len(status) == 0:
		t.Fatalf("the guest did not finish the test (%v); its console:\n%s", bootErr, console)
	case string(status) != "0\n":
		t.Fatal("the test failed in the guest")
	case strings.Contains(string(output), "--- SKIP:"+verdict):
		t.Skip("the test was skipped in the guest")
	case !strings.Contains(string(output), "--- PASS:"+verdict):
		t.Fatal("the test did not run in the guest")
	}
	return false
}

var build struct {
	once   sync.Once
	output []byte
	err    error
}

// staticBinary returns the package's tests without cgo and the race detector,
// whose shadow memory the guest cannot map.
func staticBinary(t *testing.T) string {
	t.Helper()
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "0"}) {
		self, err := os.Executable()
		check(t, err)
		return self
	}
	dir, err := os.Getwd()
	check(t, err)
	binary := filepath.Join(testenv.Root(t), "bin", filepath.Base(dir)+".uml.test")
	build.once.Do(func() {
		cmd := exec.Command("go", "test", "-c", "-race=false", "-vet=off", "-o", binary, ".")
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		build.output, build.err = cmd.CombinedOutput()
	})
	if build.err != nil {
		t.Fatalf("cannot build the test for the guest: %v\n%s", build.err, build.output)
	}
	return binary
}

// script runs this test, and of its subtests those that -run selects.
func script(t *testing.T, binary string) []byte {
	t.Helper()
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	if selected := strings.Split(flag.Lookup("test.run").Value.String(), "/"); len(selected) > len(levels) {
		levels = append(levels, selected[len(levels):]...)
	}
	dir, err := os.Getwd()
	check(t, err)
	return fmt.Appendf(nil, "cd %s && %s=1 CI=%s %s exec %s -test.v -test.timeout %s -test.run %s\n",
		quote(dir), guestVariable, quote(os.Getenv("CI")), quietRuntime, quote(binary), testTimeout, quote(strings.Join(levels, "/")))
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// tethered runs a command, and kills its group when standard input ends, as it
// does however the test dies. A signal to the kernel alone can leave some of it behind.
const tethered = `exec 3<&0 </dev/null; (trap '' TERM; read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$0" "$@" 3<&-`

func boot(ctx context.Context, kernel, dir string) (console []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, bootTimeout+testTimeout)
	defer cancel()
	guest := exec.CommandContext(ctx, "sh", "-c", tethered, kernel, "mem=768M", "rootfstype=hostfs", "rootflags=/", "ro",
		"init="+filepath.Join(dir, "init.sh"), "uml_dir="+dir, "con=null", "con0=null,fd:1", "quiet")
	if _, err := guest.StdinPipe(); err != nil {
		return nil, err
	}
	// The kernel is several processes, and signals its whole group when it halts.
	guest.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	guest.Cancel = func() error { return syscall.Kill(-guest.Process.Pid, syscall.SIGKILL) }
	guest.WaitDelay = time.Second
	return run(guest, kernel)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
