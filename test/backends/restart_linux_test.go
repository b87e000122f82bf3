package backends

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

// echo sends back what reaches the set's server port, until the back end closes.
func echo(b ipsec.Backend, set ipsec.Set) error {
	server, err := b.ListenUDP(set.Local.Server())
	if err == nil {
		go func() {
			buf := make([]byte, 100)
			for n, from, err := server.ReadFromUDPAddrPort(buf); err == nil; n, from, err = server.ReadFromUDPAddrPort(buf) {
				_, _ = server.WriteToUDPAddrPort(buf[:n], from)
			}
		}()
	}
	return err
}

// survivor is a phone that keeps one set while the core comes and goes.
type survivor struct {
	*testing.T
	core   netlabtest.Host
	phone  node
	set    ipsec.Set // as the core holds it
	client socket.PacketConn
	ivs    map[[8]byte]bool
}

func newSurvivor(t *testing.T, core, phone node) *survivor {
	t.Helper()
	s := &survivor{T: t, core: core.host, phone: phone, set: victimSet(core.addr, 0), ivs: map[[8]byte]bool{}}
	check(t, phone.Install(mirror(s.set), lifetime))
	var err error
	s.client, err = phone.ListenUDP(s.set.Remote.Client())
	check(t, err)
	watchdog := time.AfterFunc(patience, func() { _ = s.client.Close() })
	t.Cleanup(func() { watchdog.Stop() })
	return s
}

// resume starts the core again, with the set in the given epoch.
func (s *survivor) resume(mode backend.Mode, epoch ipsec.Epoch) node {
	s.Helper()
	core := newNode(s.T, mode, s.core, s.set.Local.Addr)
	s.set.Epoch = epoch
	check(s.T, core.Install(s.set, lifetime))
	check(s.T, echo(core, s.set))
	return core
}

// ping wants an echo with that sequence number and a new IV. It returns the request.
func (s *survivor) ping(want uint32) netlabtest.Packet {
	s.Helper()
	tap := netlabtest.Tap(s.T, s.phone.host.Link)
	_, err := s.client.WriteToUDPAddrPort(secret, s.set.Local.Server())
	check(s.T, err)
	expect(s.T, s.client, secret, s.set.Local.Server())
	packets := tap()
	answer := netlabtest.LastESP(s.T, packets, s.set.Local.Addr).ESP
	sequence, iv := binary.BigEndian.Uint32(answer[4:]), [8]byte(answer[8:])
	if sequence != want || s.ivs[iv] {
		s.Fatalf("the sequence number is %#x, want %#x; the IV is a repeat: %t", sequence, want, s.ivs[iv])
	}
	s.ivs[iv] = true
	return netlabtest.LastESP(s.T, packets, s.set.Remote.Addr)
}

func putBack(t *testing.T, core, phone node) {
	s := newSurvivor(t, core, phone)
	var mode backend.Mode
	check(t, mode.UnmarshalText([]byte(core.Name())))
	for _, epoch := range []ipsec.Epoch{0, 1, 2, 255} {
		run := s.resume(mode, epoch)
		s.ping(uint32(epoch)<<24 + 1)
		s.ping(uint32(epoch)<<24 + 2)
		check(t, run.Close())
		nothingLeft(t, core.host)
	}
}

func adoption(t *testing.T) {
	inFamilies(t, backend.XFRM, func(t *testing.T, neighbour, phone node) {
		a, b := neighbour.listen(t), phone.listen(t)
		secure(t, a, b, aesCBC)
		before := kernelEntries(t, neighbour.host)
		s := newSurvivor(t, neighbour, phone)
		kill := startVictim(t, s.core, backend.XFRM, neighbour.addr)
		seen := s.ping(1)
		kill()

		core := s.resume(backend.XFRM, 1)
		if got := len(kernelEntries(t, s.core)) - len(before); got != 4+2+2*2 {
			t.Errorf("one set on two ports has %d entries", got)
		}
		check(t, phone.host.Link.Inject(seen.Frame))
		s.ping(2)
		if c := core.counters(t, s.set); c != (ipsec.Counters{PacketsIn: 2, PacketsOut: 2, Replayed: 1}) {
			t.Errorf("counted %+v", c)
		}
		check(t, core.Close())
		sameEntries(t, "after Close", kernelEntries(t, s.core), before)
		exchangeUDP(t, a, b, 100)
	})
}

func overtaken(t *testing.T) {
	inFamilies(t, backend.XFRM, func(t *testing.T, core, phone node) {
		s := newSurvivor(t, core, phone)
		kill := startVictim(t, s.core, backend.XFRM, core.addr)
		s.ping(1)
		kill()
		again := s.resume(backend.XFRM, 2) // epoch 1 ran on another host
		s.ping(2<<24 + 1)
		check(t, again.Close())
		nothingLeft(t, s.core)
	})
}

func changeOfBackend(t *testing.T) {
	inFamilies(t, backend.XFRM, func(t *testing.T, core, phone node) {
		s := newSurvivor(t, core, phone)
		kill := startVictim(t, s.core, backend.XFRM, core.addr)
		s.ping(1)
		kill()
		for i, mode := range []backend.Mode{backend.ESP, backend.XFRM} {
			run := s.resume(mode, ipsec.Epoch(i+1))
			s.ping(uint32(i+1)<<24 + 1)
			check(t, run.Close())
			nothingLeft(t, s.core)
		}
	})
}

// kernelEpochLimit reads the limits back, as 16 million packets take too long to send.
func kernelEpochLimit(t *testing.T) {
	host := netlabtest.Subnet(t, 2)[0]
	want := func(last uint64) {
		t.Helper()
		var ends []uint64
		check(t, host.Do(func() error {
			states, err := netlink.XfrmStateList(netlink.FAMILY_ALL)
			for _, s := range states {
				if from, _ := netip.AddrFromSlice(s.Src); from.Unmap() == host.IPv4 {
					ends = append(ends, uint64(s.Replay.OSeq)+s.Limits.PacketHard)
				}
			}
			return err
		}))
		if !slices.Equal(ends, []uint64{last, last}) {
			t.Errorf("the outbound states end at %#x, want %#x", ends, last)
		}
	}
	startVictim(t, host, backend.XFRM, host.IPv4)()
	core, set := newNode(t, backend.XFRM, host, host.IPv4), victimSet(host.IPv4, 0)
	set.Epoch = 1
	check(t, errors.Join(core.Install(set, lifetime), echo(core, set)))
	want(2<<24 - 1)
	set.Epoch = 7
	check(t, errors.Join(core.Remove(set), core.Install(set, lifetime), core.Extend(set, lifetime)))
	want(8<<24 - 1)
}
