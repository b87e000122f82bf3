package backends

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/ipsec"
)

func TestESPAgainstESP(t *testing.T) {
	t.Parallel()
	contract(t, backend.ESP)
}

func TestESPWorksWithinOneHost(t *testing.T) { sameHost(t) }

func sameHost(t *testing.T) {
	for _, addrs := range [][2]string{
		{"127.0.0.1", "127.0.0.1"}, {"127.0.0.1", "127.0.0.2"}, {"::1", "::1"},
		{"192.0.2.1", "192.0.2.1"}, {"2001:db8::1", "2001:db8::1"},
	} {
		t.Run(addrs[0]+" and "+addrs[1], func(t *testing.T) {
			host := netlabtest.Subnet(t, 2)[0]
			core := newNode(t, backend.ESP, host, netip.MustParseAddr(addrs[0]))
			a, b := core.listen(t), newNode(t, backend.ESP, host, netip.MustParseAddr(addrs[1])).listen(t)
			set := secure(t, a, b, aesGCM)

			plain, err := host.System().ListenUDP(netip.AddrPortFrom(b.addr, 0))
			check(t, err)
			_, err = plain.WriteToUDPAddrPort(secret, a.Server())
			check(t, errors.Join(err, plain.Close()))

			exchangeUDP(t, a, b, 8000)
			if c := core.counters(t, set); c != (ipsec.Counters{PacketsIn: 2, PacketsOut: 2}) {
				t.Errorf("counted %+v", c)
			}
			exchangeTCP(t, a, b)
		})
	}
}

func TestESPPassesAReversePathFilter(t *testing.T) {
	for _, mode := range []string{"1", "2"} {
		h := netlabtest.Subnet(t, 2)
		check(t, h[0].Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte(mode), 0) }))
		loopback := netip.MustParseAddr("127.0.0.1")
		for _, nodes := range [][2]node{
			{newNode(t, backend.ESP, h[0], h[0].IPv4), newNode(t, backend.ESP, h[1], h[1].IPv4)},
			{newNode(t, backend.ESP, h[0], loopback), newNode(t, backend.ESP, h[0], loopback)},
		} {
			a, b := nodes[0].listen(t), nodes[1].listen(t)
			secure(t, a, b, aesCBC)
			exchangeUDP(t, a, b, 100)
			exchangeTCP(t, a, b)
		}
	}
}

func TestESPCatchesNoOtherTraffic(t *testing.T) {
	inFamilies(t, backend.ESP, func(t *testing.T, core, _ node) {
		core.listen(t)
		for _, outside := range []string{"198.51.100.1", "2001:db8:1::1"} {
			err := core.host.Do(func() error { _, err := netlink.RouteGet(netip.MustParseAddr(outside).AsSlice()); return err })
			if !errors.Is(err, syscall.ENETUNREACH) {
				t.Errorf("the route to %s: %v", outside, err)
			}
		}
	})
}

func TestESPRestartClearsAKilledRun(t *testing.T) { restart(t, backend.ESP) }

func TestESPSetIsSmall(t *testing.T) {
	const sets, budget = 100_000, 768
	host := netlabtest.Subnet(t, 2)[0]
	core := newNode(t, backend.ESP, host, host.IPv4)
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := heap()
	set := victimSet(core.addr, 0)
	for range sets {
		set.Remote.Addr = set.Remote.Addr.Next()
		set.Local.ClientSPI += 2
		set.Local.ServerSPI += 2
		check(t, core.Install(set, lifetime))
	}
	size := (heap() - before) / sets
	if t.Logf("a set takes %d bytes", size); size > budget {
		t.Errorf("the budget is %d", budget)
	}
}

func TestTsharkDecryptsESP(t *testing.T) {
	t.Parallel()
	tshark := testenv.Peer(t, "tshark")
	h := netlabtest.Subnet(t, 2)
	core, phone := newNode(t, backend.ESP, h[0], h[0].IPv4), newNode(t, backend.ESP, h[1], h[1].IPv4)
	file, err := os.Create(filepath.Join(t.TempDir(), "esp.pcap"))
	check(t, err)
	stop, err := phone.host.Link.Record(file)
	check(t, err)
	args := []string{
		"-n", "-r", file.Name(), "-o", "esp.enable_encryption_decode:TRUE", "-o", "esp.enable_authentication_check:TRUE",
		"-Y", "esp", "-T", "fields", "-e", "esp.icv_good", "-e", "udp.payload",
	}
	ciphers := map[ipsec.Encryption]string{
		ipsec.NoEncryption: "NULL", ipsec.AESCBC: "AES-CBC [RFC3602]", ipsec.TripleDES: "TripleDES-CBC [RFC2451]",
		ipsec.AESGCM: "AES-GCM with 16 octet ICV [RFC4106]",
	}
	hashes := map[ipsec.Integrity]string{ipsec.NoIntegrity: "NULL", ipsec.HMACMD5: "HMAC-MD5-96 [RFC2403]", ipsec.HMACSHA1: "HMAC-SHA-1-96 [RFC2404]"}
	want := ""
	for _, suite := range ipsec.Suites() {
		if suite.Integrity == ipsec.AESGMAC {
			continue // tshark does not have it
		}
		a, b := core.listen(t), phone.listen(t)
		set := secure(t, a, b, suite)
		_, err := b.client.WriteToUDPAddrPort(secret, a.Server())
		check(t, err)
		expect(t, a.server, secret, b.Client())
		args = append(args, "-o", fmt.Sprintf(`uat:esp_sa:"IPv4","*","*","%#x",%q,"%#x",%q,"%#x"`,
			a.ServerSPI, ciphers[suite.Encryption], suite.EncryptionKey(set.Keys), hashes[suite.Integrity], suite.IntegrityKey(set.Keys)))
		want += "True\t" + hex.EncodeToString(secret) + "\n"
	}
	check(t, errors.Join(stop(), file.Close()))
	out, err := exec.CommandContext(t.Context(), tshark, args...).Output()
	check(t, err)
	if got := strings.ReplaceAll(string(out), "1\t", "True\t"); got != want { // older versions print 1
		t.Errorf("tshark read:\n%swant:\n%s", got, want)
	}
}
