package backends

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transport"
)

// contract is what both back ends promise. The core's is the one under test.
func contract(t *testing.T, mode backend.Mode) {
	for _, c := range []struct {
		name string
		test func(t *testing.T, core, phone node)
	}{
		{"every suite carries UDP and TCP", everySuite},
		{"TCP needs no fragments", tcpFits},
		{"a rebooted phone has two sets at once", rebootedPhone},
		{"clear text is not delivered", clearText},
		{"replayed and altered ESP is not delivered", replayedAndAltered},
		{"an SA speaks only for its own ports", wrongPorts},
		{"nothing leaves in clear without an SA", nothingLeaks},
		{"a reset that no socket sends is protected", refused},
		{"what was written before Remove is sent", writeThenRemove},
		{"a connection delivers what was written before Close", writeThenClose},
		{"the SIP transport can reset a connection", transportResets},
		{"a set lapses unless it is extended", lapses},
		{"a failed install changes nothing", failedInstall},
		{"a port is protected only while it is in use", portLife},
		{"GCM IVs never repeat in a set", uniqueIVs},
		{"a set that is put back goes on from a higher number", putBack},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			inFamilies(t, mode, c.test)
		})
	}
}

func everySuite(t *testing.T, core, phone node) {
	tap := netlabtest.Tap(t, phone.host.Link)
	for _, suite := range ipsec.Suites() {
		t.Run(suite.String(), func(t *testing.T) {
			a, b := core.listen(t), phone.listen(t)
			set := secure(t, a, b, suite)
			sizes := []int{1, 2, 3, 4, 1400, 2000, 8192}
			for _, size := range sizes {
				exchangeUDP(t, a, b, size)
			}
			want := ipsec.Counters{PacketsIn: uint64(2 * len(sizes)), PacketsOut: uint64(2 * len(sizes))}
			if here, there := a.counters(t, set), b.counters(t, mirror(set)); here != want || there != want {
				t.Errorf("counted %+v and %+v, want %+v", here, there, want)
			}
			exchangeTCP(t, a, b)
			if c := a.counters(t, set); c.PacketsIn <= want.PacketsIn || c.PacketsOut <= want.PacketsOut {
				t.Errorf("TCP was not counted: %+v", c)
			}
			// The kernel queues a segment after decrypting it, and would answer it in
			// clear if the port had gone by then. These datagrams follow the last ones.
			exchangeUDP(t, a, b, 1)
			check(t, errors.Join(a.Remove(set), b.Remove(mirror(set)), a.close(), b.close()))
		})
	}
	packets := tap()
	noClearText(t, packets, core.addr)
	noClearText(t, packets, phone.addr)
	nothingLeft(t, core.host)
	nothingLeft(t, phone.host)
}

func tcpFits(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	secure(t, a, b, aesCBC)
	tap := netlabtest.Tap(t, phone.host.Link)
	exchangeTCP(t, a, b)
	largest := 0
	for _, p := range tap() {
		if largest = max(largest, len(p.Frame)-14); p.Fragment {
			t.Fatal("a segment was fragmented")
		}
	}
	if largest > 1280 || largest < 1200 {
		t.Errorf("the largest packet has %d bytes, want just under 1280", largest)
	}
}

func rebootedPhone(t *testing.T, core, phone node) {
	old, b := core.listen(t), phone.listen(t)
	oldSet := secure(t, old, b, aesCBC)

	// The phone offers the same ports and SPIs, and the core answers with other ports.
	samePorts := core.listen(t)
	second := newSet(samePorts, b, aesGCM)
	check(t, core.Install(second, lifetime))
	exchangeUDP(t, old, b, 100)

	// It offers the same SPIs on new ports, and the core answers with the same ports.
	moved := phone.listen(t)
	moved.ClientSPI, moved.ServerSPI = b.ClientSPI, b.ServerSPI
	sameSPIs := old.withNewSPIs()
	third := newSet(sameSPIs, moved, aesCBC)
	check(t, core.Install(third, lifetime))

	current := oldSet
	use := func(set ipsec.Set, a, b end) {
		t.Helper()
		check(t, errors.Join(phone.Remove(mirror(current)), phone.Install(mirror(set), lifetime)))
		current = set
		exchangeUDP(t, a, b, 100)
	}
	use(second, samePorts, b)
	exchangeTCP(t, samePorts, b)
	use(third, sameSPIs, moved)
	check(t, errors.Join(core.Remove(oldSet), core.Extend(third, lifetime), core.Remove(second)))
	exchangeUDP(t, sameSPIs, moved, 100)
	exchangeTCP(t, sameSPIs, moved)
	check(t, core.Close())
	nothingLeft(t, core.host)
}

func clearText(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	// The set's client port is a plain socket: the right address and port, without the keys.
	impostor, err := phone.host.System().ListenUDP(netip.AddrPortFrom(phone.addr, 0))
	check(t, err)
	claimed := b
	claimed.ClientPort = local(impostor).Port()
	set := newSet(a, claimed, aesCBC)
	check(t, core.Install(set, lifetime))
	a, b = a.withNewSPIs(), phone.listen(t)
	secure(t, a, b, aesCBC)

	tap := netlabtest.Tap(t, phone.host.Link)
	_, err = impostor.WriteToUDPAddrPort(secret, a.Server())
	check(t, errors.Join(err, impostor.Close()))
	for _, from := range []netip.AddrPort{claimed.Client(), netip.AddrPortFrom(phone.addr, 0), netip.AddrPortFrom(core.addr, 0)} {
		system := phone.host.System()
		if from.Addr() == core.addr {
			system = core.host.System()
		}
		udp, err := system.ListenUDP(from)
		check(t, err)
		_, err = udp.WriteToUDPAddrPort(secret, a.Server())
		check(t, errors.Join(err, udp.Close()))
		ctx, cancel := context.WithTimeout(t.Context(), 150*time.Millisecond)
		if _, err := system.DialTCP(ctx, from, a.Server()); err == nil {
			t.Errorf("a connection in clear from %s was accepted", from)
		}
		cancel()
	}
	deliver(t, b.client, a.server, 100)
	for _, p := range tap() {
		if p.From == a.Server() {
			t.Errorf("the protected port answered in clear: %x", p.Frame)
		}
	}
}

func replayedAndAltered(t *testing.T, core, phone node) {
	for _, suite := range ipsec.Suites() {
		a, b := core.listen(t), phone.listen(t)
		set := secure(t, a, b, suite)
		tap := netlabtest.Tap(t, phone.host.Link)
		deliver(t, b.client, a.server, 100)
		genuine := netlabtest.LastESP(t, tap(), phone.addr)
		check(t, phone.host.Link.Inject(genuine.Frame))
		check(t, phone.host.Link.Inject(genuine.Altered()))
		eventually(t, suite.String()+" has counted both", func() bool {
			return core.counters(t, set) == ipsec.Counters{PacketsIn: 1, Replayed: 1, FailedIntegrity: 1}
		})
		deliver(t, b.client, a.server, 100) // so the altered number has not moved the window
	}
}

func wrongPorts(t *testing.T, core, phone node) {
	a, victim := core.listen(t), phone.listen(t)
	secure(t, a, victim, aesCBC)
	// Another subscriber at the same address seals with its own SPIs and keys, but sends from elsewhere.
	a = a.withNewSPIs()
	set := newSet(a, phone.listen(t), aesCBC)
	check(t, core.Install(set, lifetime))
	elsewhere := phone.listen(t)
	set.Remote = elsewhere.Endpoint
	check(t, phone.Install(mirror(set), lifetime))
	_, err := elsewhere.client.WriteToUDPAddrPort(secret, a.Server())
	check(t, err)
	deliver(t, victim.client, a.server, 100)
}

func nothingLeaks(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	set := secure(t, a, b, aesCBC)
	_, accepted := connect(t, b, a)
	dialed, _ := connect(t, a, b)
	tap := netlabtest.Tap(t, phone.host.Link)

	// A datagram for a closed socket must not be quoted in an ICMP error.
	check(t, a.client.Close())
	_, err := b.server.WriteToUDPAddrPort(secret, a.Client())
	check(t, err)
	deliver(t, b.client, a.server, 100)

	// Unacknowledged data is retransmitted after the peer's SAs, ours, and then the sockets have gone.
	check(t, phone.Remove(mirror(set)))
	_, err = accepted.Write(secret)
	check(t, errors.Join(err, core.Remove(set)))
	_, _ = a.server.WriteToUDPAddrPort(secret, b.Client()) // only xfrm reports the loss
	time.Sleep(300 * time.Millisecond)
	check(t, errors.Join(accepted.Close(), dialed.Close(), a.close()))
	nothingLeft(t, core.host)
	time.Sleep(1500 * time.Millisecond)
	noClearText(t, tap(), core.addr)
}

func refused(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	secure(t, a, b, aesCBC)
	check(t, a.listener.Close())
	tap := netlabtest.Tap(t, phone.host.Link)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if _, err := phone.DialTCP(ctx, b.Client(), a.Server()); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("dialling a closed port: %v", err)
	}
	noClearText(t, tap(), core.addr)
}

func writeThenRemove(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	for range 20 {
		b = b.withNewSPIs()
		set := secure(t, a, b, aesCBC)
		_, err := a.client.WriteToUDPAddrPort(secret, b.Server())
		check(t, errors.Join(err, core.Remove(set)))
		expect(t, b.server, secret, a.Client())
		check(t, errors.Join(phone.Remove(mirror(set)), core.Remove(set)))
	}
}

func writeThenClose(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	secure(t, a, b, aesGCM)
	dialed, accepted := connect(t, b, a)
	_, err := accepted.Write(random(30000))
	check(t, errors.Join(err, accepted.Close()))
	if got, err := io.ReadAll(dialed); len(got) != 30000 || err != nil {
		t.Errorf("read %d bytes, %v", len(got), err)
	}
}

func transportResets(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	secure(t, a, b, aesGCM)
	check(t, errors.Join(a.server.Close(), a.listener.Close()))
	layer := transport.New(func(*sip.Message, *sip.Refusal) {})
	defer layer.Close()
	_, err := layer.Listen(transport.Port{Kind: transport.Server, Addr: a.Server(), Network: core.Backend})
	check(t, err)
	dialed, err := phone.DialTCP(t.Context(), b.Client(), a.Server())
	check(t, err)
	flow := sip.Flow{Transport: sip.TCP, Local: a.Server(), Remote: b.Client()}
	check(t, dialed.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(dialed, "\r\n\r\n") // the answer to a keep-alive shows that the layer is reading
	check(t, err)
	_, err = io.ReadFull(dialed, make([]byte, 2))
	check(t, err)
	layer.Disconnect(flow)
	if _, err := dialed.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the phone read: %v", err)
	}
}

func lapses(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	extended := secure(t, a, b, aesCBC)
	exchangeUDP(t, a, b, 100)
	check(t, errors.Join(core.Extend(extended, time.Second), core.Extend(extended, lifetime)))
	brief := newSet(a.withNewSPIs(), phone.listen(t), aesCBC)
	check(t, core.Install(brief, time.Second))
	eventually(t, "the set has lapsed", func() bool { _, err := core.Counters(brief); return err != nil })
	if core.Extend(brief, lifetime) == nil {
		t.Error("a lapsed set was extended")
	}
	check(t, core.Remove(brief))
	exchangeUDP(t, a, b, 100) // the phone would refuse sequence numbers that began again
	if c := core.counters(t, extended); c != (ipsec.Counters{PacketsIn: 4, PacketsOut: 4}) {
		t.Errorf("the extended set counts %+v", c)
	}
}

func failedInstall(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	set := secure(t, a, b, aesCBC)
	before := kernelEntries(t, core.host)
	for name, spoil := range map[string]func(*ipsec.Set){
		"the last SA has an SPI in use":   func(s *ipsec.Set) { s.Local.ClientSPI = set.Local.ClientSPI },
		"the third SA has ports in use":   func(s *ipsec.Set) { s.Local.ClientPort, s.Remote.ServerPort = a.ClientPort, b.ServerPort },
		"the suite is unknown":            func(s *ipsec.Set) { s.Suite.Integrity = ipsec.NoIntegrity },
		"a port is 0":                     func(s *ipsec.Set) { s.Remote.ClientPort = 0 },
		"the local address is not ours":   func(s *ipsec.Set) { s.Local.Addr = phone.addr.Next() },
		"the remote address is not given": func(s *ipsec.Set) { s.Remote.Addr = netip.Addr{} },
	} {
		bad := ipsec.Set{
			Local:  ipsec.Endpoint{Addr: core.addr, ClientPort: 6000, ServerPort: 6001, ClientSPI: 6000, ServerSPI: 6001},
			Remote: ipsec.Endpoint{Addr: phone.addr, ClientPort: 7000, ServerPort: 7001, ClientSPI: 7000, ServerSPI: 7001},
			Suite:  aesCBC,
		}
		spoil(&bad)
		if core.Install(bad, lifetime) == nil {
			t.Fatalf("installed, though %s", name)
		}
		check(t, core.Remove(bad))
		sameEntries(t, name, kernelEntries(t, core.host), before)
	}
	exchangeUDP(t, a, b, 100)
}

func portLife(t *testing.T, core, phone node) {
	a := core.listen(t)
	plain, err := core.host.System().ListenTCP(netip.AddrPortFrom(core.addr, 0))
	check(t, err)
	var mode backend.Mode
	check(t, mode.UnmarshalText([]byte(core.Name())))
	rival := newNode(t, mode, core.host, core.addr)
	for _, port := range []netip.AddrPort{a.Client(), a.Server(), plain.Addr().(*net.TCPAddr).AddrPort()} {
		if _, err := rival.ListenUDP(netip.AddrPortFrom(core.addr, port.Port())); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("a second back end on %s: %v", port, err)
		}
	}
	check(t, errors.Join(plain.Close(), a.server.Close(), a.listener.Close()))
	passesInClear := func(port netip.AddrPort) {
		t.Helper()
		here, err := core.host.System().ListenUDP(port)
		check(t, err)
		there, err := phone.host.System().ListenUDP(netip.AddrPortFrom(phone.addr, 0))
		check(t, err)
		defer time.AfterFunc(patience, func() { _, _ = here.Close(), there.Close() }).Stop()
		deliver(t, there, here, 100)
		deliver(t, here, there, 100)
		check(t, errors.Join(here.Close(), there.Close()))
	}
	passesInClear(a.Server())

	check(t, core.Close())
	if _, err := a.client.WriteToUDPAddrPort(secret, netip.AddrPortFrom(phone.addr, 9)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a socket outlived its back end: %v", err)
	}
	if _, err := core.ListenUDP(a.Client()); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a closed back end opened a socket: %v", err)
	}
	passesInClear(a.Client())
}

func uniqueIVs(t *testing.T, core, phone node) {
	a, b := core.listen(t), phone.listen(t)
	secure(t, a, b, aesGCM)
	tap := netlabtest.Tap(t, phone.host.Link)
	for range 5 {
		exchangeUDP(t, a, b, 100)
	}
	ivs := map[[8]byte]bool{}
	for _, p := range tap() {
		if p.ESP != nil {
			ivs[[8]byte(p.ESP[8:])] = true
		}
	}
	if len(ivs) != 20 {
		t.Errorf("20 packets have %d different IVs", len(ivs))
	}
}
