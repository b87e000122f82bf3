package lab

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/testenv"
)

// SIPp plays a scenario from local, and returns once that port is open. The
// scenario is XML text, or the name of a built-in one such as "uas". args are
// further options, such as "-m", "1", and for a client the remote address.
// SIPp exits with 0 only if every call succeeded.
func SIPp(t testing.TB, ns *netlab.Namespace, local netip.AddrPort, scenario string, args ...string) *Process {
	t.Helper()
	dir := t.TempDir()
	source := []string{"-sn", scenario}
	if scenario[0] == '<' {
		source = []string{"-sf", writeFile(t, dir, "scenario.xml", scenario)}
	}
	cmd := exec.Command(testenv.Peer(t, "sipp"), source...)
	cmd.Args = append(cmd.Args, "-i", local.Addr().String(), "-p", strconv.Itoa(int(local.Port())),
		"-nostdin", "-trace_err", "-error_file", "/dev/stderr")
	cmd.Args, cmd.Dir = append(cmd.Args, args...), dir
	p := Start(t, ns, cmd)
	p.awaitPort(local.Port())
	return p
}

// awaitPort waits until the process has ended, or a UDP or TCP socket in its
// namespace has the port.
func (p *Process) awaitPort(port uint16) {
	p.t.Helper()
	// The states are TCP_CLOSE, which a bound UDP socket has, and TCP_LISTEN.
	open := regexp.MustCompile(fmt.Sprintf(`: [0-9A-F]+:%04X 0+:0000 (07|0A)`, port))
	Eventually(p.t, fmt.Sprint("port ", port), func() bool {
		for _, table := range []string{"udp", "udp6", "tcp", "tcp6"} {
			if sockets, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", p.PID(), table)); err == nil && open.Match(sockets) {
				return true
			}
		}
		return p.Exited()
	})
}

func writeFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
