package diameter_test

import (
	"errors"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/uml"
	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/diameter"
)

func sctpPeerAt(addr netip.AddrPort) diameter.Peer {
	peer := peerAt(addr)
	peer.SCTP = true
	return peer
}

func TestSCTP(t *testing.T) {
	t.Parallel()
	if !uml.Inside(t) {
		return
	}
	for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run("CarriesCx/"+addr, func(t *testing.T) { sctpCarriesCx(t, netip.MustParseAddrPort(addr)) })
	}
	t.Run("ClientRecoversFromARefusalAndARestart", sctpClientRecovers)
	t.Run("FreeDiameterRelaysCx", sctpThroughFreeDiameter)
}

func sctpCarriesCx(t *testing.T, addr netip.AddrPort) {
	far := newFarEnd(t)
	server := far.listen(diameter.ServerConfig{SCTP: []netip.AddrPort{addr}})
	client := far.dial(diameter.Node{}, sctpPeerAt(server.Addrs()[0]))
	far.run(client, server)

	// A profile of many chunks.
	large := cx.PPR{IMPI: strings.Repeat("x", 150_000)}
	far.next <- exchange{request: large}
	check(t, server.SCSCF(origin).PushProfile(t.Context(), large))

	table, err := os.ReadFile("/proc/net/sctp/assocs")
	check(t, err)
	if strings.Count(string(table), "<->") < 2 {
		t.Errorf("the kernel does not list both ends of an association:\n%s", table)
	}
}

func sctpClientRecovers(t *testing.T) {
	far, addr := newFarEnd(t), netip.MustParseAddrPort("127.0.0.1:3868")
	client, err := cx.Dial(cx.ClientConfig{
		Node: diameter.Node{Host: origin.Host, Realm: origin.Realm}, Peers: []diameter.Peer{sctpPeerAt(addr)}, Local: addr.Addr(),
	})
	check(t, err)
	defer func() { check(t, client.Close()) }()
	client.Serve(far)
	for range 2 {
		await(t, "a refusal", func() bool { return errors.Is(client.Peers()[0].Err, syscall.ECONNREFUSED) })
		server := far.listen(diameter.ServerConfig{SCTP: []netip.AddrPort{addr}})
		await(t, "the client to connect", client.Ready)
		far.run(client, server)
		check(t, server.Close())
	}
}

func sctpThroughFreeDiameter(t *testing.T) {
	far, hosts := newFarEnd(t), netlabtest.Subnet(t, 2)
	node := diameter.Node{Network: hosts[0].System()}
	server := far.listen(diameter.ServerConfig{Node: node, SCTP: []netip.AddrPort{serverAddr}, Allow: allowed})
	log := relay{host: hosts[1].Namespace, watchdog: time.Minute, sctp: true}.start(t)
	client := far.dial(node, sctpPeerAt(relayAddr))
	await(t, "freeDiameter to open both", func() bool { return strings.Count(log(), opened) == 2 })
	far.run(client, server)
}

// Both outcomes are checked, since which of them holds depends on the host.
func TestKernelWithoutSCTPGivesAClearError(t *testing.T) {
	fd, lacking := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, syscall.IPPROTO_SCTP)
	if lacking == nil {
		check(t, syscall.Close(fd))
	}
	server, err := diameter.Listen(diameter.ServerConfig{
		Node: diameter.Node{Host: "h", Realm: "r"}, SCTP: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")},
	}, diameter.Application{})
	if lacking == nil {
		check(t, err)
		check(t, server.Close())
	} else if !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), "modprobe sctp") {
		t.Errorf("got %v, want the remedy", err)
	}
}
