package backends

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/uml"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

func TestXFRMAgainstESP(t *testing.T) {
	t.Parallel()
	if !uml.Inside(t) {
		return
	}
	contract(t, backend.XFRM)
	t.Run("auto prefers the kernel except on loopback", autoPicks)
	t.Run("foreign entries survive", foreignEntries)
	t.Run("the kernel has a backstop", kernelBackstop)
	t.Run("a restart clears a killed run", func(t *testing.T) { restart(t, backend.XFRM) })
	t.Run("a restart adopts the sets that it kept", adoption)
	t.Run("a state that another run has overtaken is not adopted", overtaken)
	t.Run("a change of back end keeps the numbers rising", changeOfBackend)
	t.Run("a state ends with its epoch", kernelEpochLimit)
	t.Run("esp works in a kernel that has ESP", sameHost)
}

// kernelEntries describes the host's states, policies, and rules beyond the standard ones.
func kernelEntries(t *testing.T, host netlabtest.Host) (entries []string) {
	t.Helper()
	check(t, host.Do(func() error {
		states, err1 := netlink.XfrmStateList(netlink.FAMILY_ALL)
		for _, s := range states {
			entries = append(entries, fmt.Sprint("state ", s.Dst, s.Spi, s.Mark))
		}
		policies, err2 := netlink.XfrmPolicyList(netlink.FAMILY_ALL)
		for _, p := range policies {
			entries = append(entries, fmt.Sprint("policy ", p))
		}
		rules, err3 := netlink.RuleList(netlink.FAMILY_ALL)
		for _, r := range rules {
			if r.Table > 255 {
				entries = append(entries, fmt.Sprint("rule ", r.Src, r.Sport))
			}
		}
		return errors.Join(err1, err2, err3)
	}))
	slices.Sort(entries)
	return entries
}

func sameEntries(t *testing.T, when string, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s, the kernel has:\n%s\nwant:\n%s", when, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func nothingLeft(t *testing.T, host netlabtest.Host) {
	t.Helper()
	sameEntries(t, "at the end", kernelEntries(t, host), nil)
}

func autoPicks(t *testing.T) {
	host := netlabtest.Subnet(t, 2)[0]
	for addr, want := range map[netip.Addr]string{host.IPv4: "xfrm", netip.IPv6Loopback(): "esp"} {
		if got := newNode(t, backend.Auto, host, addr).Name(); got != want {
			t.Errorf("picked %s for %s, want %s", got, addr, want)
		}
	}
	nothingLeft(t, host)
}

func foreignEntries(t *testing.T) {
	h := netlabtest.Subnet(t, 2)
	const foreignSPI = 4711
	check(t, h[0].Do(func() error {
		return errors.Join(
			netlink.XfrmStateAdd(&netlink.XfrmState{
				Src: h[0].IPv4.AsSlice(), Dst: h[1].IPv4.AsSlice(), Proto: netlink.XFRM_PROTO_ESP, Spi: foreignSPI,
				Aead: &netlink.XfrmStateAlgo{Name: "rfc4106(gcm(aes))", Key: random(20), ICVLen: 128},
			}),
			netlink.XfrmPolicyAdd(&netlink.XfrmPolicy{
				Src: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}, Dst: netlink.NewIPNet(h[0].IPv4.AsSlice()),
				DstPort: 6000, Dir: netlink.XFRM_DIR_IN,
			}))
	}))
	foreign := kernelEntries(t, h[0])
	core, phone := newNode(t, backend.XFRM, h[0], h[0].IPv4), newNode(t, backend.ESP, h[1], h[1].IPv4)
	if _, err := core.ListenUDP(netip.AddrPortFrom(core.addr, 6000)); err == nil {
		t.Error("a port with a foreign policy was taken")
	}
	a, b := core.listen(t), phone.listen(t)
	clash := newSet(a, b, aesCBC)
	clash.Remote.ServerSPI = foreignSPI
	if core.Install(clash, lifetime) == nil {
		t.Error("a set was installed over a foreign state")
	}
	secure(t, a, b, aesCBC)
	if got := len(kernelEntries(t, h[0])) - len(foreign); got != 4+2+2*2 {
		t.Errorf("a set on two ports has %d entries", got)
	}
	check(t, core.Close())
	sameEntries(t, "after Close", kernelEntries(t, h[0]), foreign)
}

// kernelBackstop kills a process with one brief set, and one that was as brief and then extended.
func kernelBackstop(t *testing.T) {
	host := netlabtest.Subnet(t, 2)[0]
	kill := startVictim(t, host, backend.XFRM, host.IPv4)
	kill()
	const ports, set = 4 * 2, 4 + 2
	if got := len(kernelEntries(t, host)); got <= ports+set {
		t.Fatalf("the killed process left %d entries", got)
	}
	t.Parallel() // only now, as a process that is starting holds the sockets of other tests
	eventually(t, "the kernel has dropped one set", func() bool { return len(kernelEntries(t, host)) <= ports+set })
	time.Sleep(2 * time.Second)
	if got := kernelEntries(t, host); len(got) != ports+set {
		t.Errorf("the extended set did not last: %q", got)
	}
}

func restart(t *testing.T, mode backend.Mode) {
	inFamilies(t, mode, func(t *testing.T, neighbour, phone node) {
		a, b := neighbour.listen(t), phone.listen(t)
		secure(t, a, b, aesCBC)
		before := kernelEntries(t, neighbour.host)

		startVictim(t, neighbour.host, mode, neighbour.addr)()
		if len(kernelEntries(t, neighbour.host)) <= len(before) {
			t.Fatal("the killed process left nothing to clear")
		}
		again := newNode(t, mode, neighbour.host, neighbour.addr)
		first, err := again.ListenUDP(netip.AddrPortFrom(again.addr, 0))
		check(t, err)
		check(t, first.Close())
		sameEntries(t, "after the first socket", kernelEntries(t, neighbour.host), before)

		// This time the back end is open before the other is killed.
		if mode == backend.XFRM {
			startVictim(t, neighbour.host, mode, neighbour.addr)()
		}
		check(t, again.Install(victimSet(again.addr, 0), lifetime))
		check(t, again.Close())
		sameEntries(t, "after Close", kernelEntries(t, neighbour.host), before)
		exchangeUDP(t, a, b, 100)
	})
}

const victimVariable = "IMSCORE_TEST_VICTIM"

func victimSet(addr netip.Addr, n uint16) ipsec.Set {
	end := func(addr netip.Addr, base uint16) ipsec.Endpoint {
		return ipsec.Endpoint{Addr: addr, ClientPort: base, ServerPort: base + 1, ClientSPI: ipsec.SPI(base), ServerSPI: ipsec.SPI(base + 1)}
	}
	return ipsec.Set{Local: end(addr, 5062+2*n), Remote: end(addr.Next(), 7000+2*n), Suite: aesGCM}
}

// startVictim starts a process that holds two sets, and returns what kills it.
func startVictim(t *testing.T, host netlabtest.Host, mode backend.Mode, addr netip.Addr) (kill func()) {
	t.Helper()
	self, err := os.Executable()
	check(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env = append(os.Environ(), fmt.Sprintf("%s=%s %s", victimVariable, mode, addr))
	_, err = cmd.StdinPipe()
	check(t, err)
	out, err := cmd.StdoutPipe()
	check(t, err)
	check(t, host.Start(cmd))
	if line, err := bufio.NewReader(out).ReadString('\n'); line != "<nil>\n" {
		t.Fatalf("the process said %q, %v", line, err)
	}
	return func() {
		check(t, cmd.Process.Kill())
		_ = cmd.Wait()
	}
}

// victim is the process that startVictim starts.
func victim(arguments string) {
	name, address, _ := strings.Cut(arguments, " ")
	var mode backend.Mode
	err := mode.UnmarshalText([]byte(name))
	b, openErr := backend.Open(mode, socket.System{}, nil)
	if err = errors.Join(err, openErr); err == nil {
		first, second := victimSet(netip.MustParseAddr(address), 0), victimSet(netip.MustParseAddr(address), 1)
		err = errors.Join(b.Install(first, 3*time.Second), b.Extend(first, lifetime), b.Install(second, 3*time.Second))
	}
	if err == nil {
		err = echo(b, victimSet(netip.MustParseAddr(address), 0))
	}
	fmt.Println(err)
	_, _ = io.Copy(io.Discard, os.Stdin)
}
