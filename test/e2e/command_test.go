package e2e

import (
	"encoding/json"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/test/internal/lab"
)

func imscore(t *testing.T, ns *netlab.Namespace, args ...string) *lab.Process {
	t.Helper()
	return lab.Start(t, ns, exec.Command(lab.Binary(t), args...))
}

func wantExit(t *testing.T, p *lab.Process, status int, words string) {
	t.Helper()
	if got := p.Wait(); got != status || !strings.Contains(p.Output(), words) {
		t.Errorf("exit status %d, want %d and %q in:\n%s", got, status, words, p.Output())
	}
}

// adminGet returns the whole HTTP response to a path on the admin port.
func adminGet(t *testing.T, ns *netlab.Namespace, path string) string {
	t.Helper()
	conn, err := ns.System().DialTCP(lab.Context(t), netip.AddrPort{}, netip.MustParseAddrPort("127.0.0.1:8080"))
	lab.Must(t, err)
	defer func() { _ = conn.Close() }()
	_, err = io.WriteString(conn, "GET "+path+" HTTP/1.0\r\nHost: 127.0.0.1:8080\r\n\r\n")
	lab.Must(t, err)
	answer, err := io.ReadAll(conn)
	lab.Must(t, err)
	return string(answer)
}

func TestTheExitStatusTellsWrongUsageFromFailure(t *testing.T) {
	t.Parallel()
	ns, data := netlabtest.Namespace(t), t.TempDir()
	for args, want := range map[string]struct {
		status int
		words  string
	}{
		"version":                  {0, "imscore "},
		"registraton list":         {2, "did you mean registration?"},
		"sa list extra":            {2, "imscore sa list --help"},
		"run --nonsense":           {2, "unknown flag"},
		"run --ipsec on":           {2, "--ipsec"},
		"run --listen eth0":        {2, "is not an IP address"},
		"run --set log.lvl=warn":   {2, `the nearest valid key is "log.level"`},
		"run --config absent.yaml": {1, "cannot read the config file"},
		"run --listen 192.0.2.77":  {1, "192.0.2.77"},
		"registration list":        {1, "no core is running"},
		"status":                   {1, "no core is running"},
	} {
		wantExit(t, imscore(t, ns, append(strings.Fields(args), "--data", data)...), want.status, want.words)
	}
}

func TestACoreWithNoFlagsServesLogsJSONAndStopsOnSIGTERM(t *testing.T) {
	t.Parallel()
	ns, data := netlabtest.Namespace(t), filepath.Join(t.TempDir(), strings.Repeat("deep", 30))
	core := imscore(t, ns, "run", "--data", data)
	core.Await("started")
	if answer := adminGet(t, ns, "/readyz"); !strings.Contains(answer, "200 OK") {
		t.Error(answer)
	}
	wantExit(t, imscore(t, ns, "sa", "list", "--json", "--data", data), 0, "[]")
	wantExit(t, imscore(t, ns, "registration", "reauth", "nobody", "--data", data), 1, `"nobody" is not registered`)
	wantExit(t, imscore(t, ns, "status", "--data", data), 0, "pcscf icscf scscf hss")
	wantExit(t, imscore(t, ns, "scscf", "--data", data), 1, "another imscore (core) is running")
	wantExit(t, imscore(t, ns, "run", "--data", t.TempDir()), 1, "stop the program that holds it")
	lab.Must(t, filepath.Walk(data, func(path string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
	if status := core.Stop(); status != 0 {
		t.Errorf("exit status %d", status)
	}
	for line := range strings.Lines(core.Output()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
}

func TestWithoutPrivilegesTheCoreSaysWhatItNeeds(t *testing.T) {
	t.Parallel()
	ns := netlabtest.Namespace(t)
	unprivileged := func(args ...string) *lab.Process {
		args = append([]string{"--bounding-set=-all", lab.Binary(t), "run", "--data", t.TempDir()}, args...)
		return lab.Start(t, ns, exec.Command("setpriv", args...))
	}
	refused := unprivileged()
	wantExit(t, refused, 1, "CAP_NET_ADMIN")
	wantExit(t, refused, 1, "--ipsec off")
	unprivileged("--ipsec", "off").Await("started")
}
