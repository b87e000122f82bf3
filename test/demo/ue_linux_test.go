package demo

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/netlab/netlabtest"
)

const key = "000102030405060708090a0b0c0d0e0f"

var (
	alice = []string{"--imsi", "001010000000001", "--k", key, "--op", key}
	bob   = []string{"--name", "bob", "--password", "secret"}
)

// background starts a command on a host and waits for some words in its
// output. The function that it returns interrupts it, and gives the rest.
func background(t *testing.T, host netlabtest.Host, cmd *exec.Cmd, ready string) func() string {
	t.Helper()
	pipe, err := cmd.StdoutPipe()
	check(t, err)
	cmd.Stderr = cmd.Stdout
	check(t, host.Start(cmd))
	out := bufio.NewReader(pipe)
	for seen := ""; !strings.Contains(seen, ready); {
		line, err := out.ReadString('\n')
		if seen += line; err != nil {
			t.Fatalf("%v never said %q:\n%s", cmd.Args, ready, seen)
		}
	}
	return func() string {
		t.Helper()
		check(t, cmd.Process.Signal(os.Interrupt))
		rest, err := io.ReadAll(out)
		check(t, err)
		if err := cmd.Wait(); err != nil {
			t.Errorf("%v: %v\n%s", cmd.Args, err, rest)
		}
		return string(rest)
	}
}

func TestPhoneCommandsAgainstARunningCore(t *testing.T) {
	needRoot(t)
	hosts, data := netlabtest.Subnet(t, 2), t.TempDir()
	pcscf := hosts[0].IPv4.String()
	for _, who := range [][]string{alice, bob} {
		succeed(t, command(t, slices.Concat([]string{binary, "subscriber", "add", "--data", data}, who)...))
	}
	stopCore := background(t, hosts[0], command(t, binary, "run", "--data", data, "--listen", pcscf, "--listen", "127.0.0.1"), `"admin"`)
	defer stopCore()
	phone := func(who []string, words string) *exec.Cmd {
		return command(t, slices.Concat([]string{binary, "ue"}, strings.Fields(words)[:1], who, strings.Fields(words)[1:])...)
	}
	stopBob := background(t, hosts[1], phone(bob, "register --pcscf "+pcscf), "Waiting")

	for _, c := range []struct {
		host   int
		who    []string
		words  string
		status int
		want   string
	}{
		{1, alice, "call bob --duration 0 --pcscf " + pcscf, 0, `(?s)AKAv1-MD5.*IPsec.*Answered\nHung up\nDe-registered`},
		{1, alice, "call bob --duration 0 --transport tcp --suite hmac-md5-96/null --pcscf " + pcscf, 0, `(?s)hmac-md5-96/null.*Hung up`},
		{1, alice, "call bob --duration 0 --transport tls --tls-insecure --pcscf " + pcscf, 0, `(?s)AKAv2-SHA-256.*TLS.*Hung up`},
		{0, alice, "register --duration 0", 0, `(?s)IPsec \(esp\).*De-registered`},
		{1, alice, "call nobody --pcscf " + pcscf, 1, `(?s)De-registered.*the INVITE was refused with 404`},
		{1, alice, "register --once --k " + strings.Repeat("f", 32) + " --pcscf " + pcscf, 1, "K or OPc differs"},
		{1, alice, "register --once --ipsec off --pcscf " + pcscf, 1, `refused with 4\d\d .*\(.+\)`},
		{1, alice, "register --once --transport tls --pcscf " + pcscf, 1, "certificate"},
		{1, alice, "register --once --pcscf " + pcscf, 0, `service route .*\n$`},
		{1, bob, "register --once --password wrong --pcscf " + pcscf, 1, "403|password is wrong"},
		{1, alice, "register --k 12", 2, "--k has 2 hex digits"},
		{1, bob, "register --ipsec esp", 2, "needs a SIM"},
	} {
		var out bytes.Buffer
		cmd := phone(c.who, c.words)
		cmd.Stdout, cmd.Stderr = &out, &out
		check(t, hosts[c.host].Start(cmd))
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != c.status {
			t.Errorf("ue %s: want exit status %d, got %v\n%s", c.words, c.status, err, &out)
		} else {
			matches(t, out.String(), c.want)
		}
	}
	matches(t, stopBob(), `(?s)(Answered a call from sip:001010000000001@.*){3}De-registered`)
}
