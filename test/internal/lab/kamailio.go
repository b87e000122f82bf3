package lab

import (
	"os/exec"
	"testing"

	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/testenv"
)

// Kamailio runs a configuration, given as text, and returns once its SIP port
// is open. files are written to its working directory, by name. What it logs,
// with xlog for instance, is the output of the process.
func Kamailio(t testing.TB, ns *netlab.Namespace, port uint16, config string, files map[string]string, args ...string) *Process {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		writeFile(t, dir, name, text)
	}
	// Without these it would look up its own name, and those in Via.
	config += "\nauto_aliases=no\ndns=no\nrev_dns=no\n"
	cmd := exec.Command(testenv.Peer(t, "kamailio"), "-DD", "-E", "-f", writeFile(t, dir, "kamailio.cfg", config), "-w", dir, "-Y", dir)
	cmd.Args, cmd.Dir = append(cmd.Args, args...), dir
	p := Start(t, ns, cmd)
	if p.awaitPort(port); p.Exited() {
		t.Fatal("Kamailio did not start")
	}
	return p
}
