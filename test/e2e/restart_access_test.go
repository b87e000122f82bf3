package e2e

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/test/internal/lab"
)

// restartLab is the binary and four phones: with IPsec and with digest, on UDP and on TCP.
type restartLab struct {
	*testing.T
	hosts   []netlabtest.Host
	core    *lab.Core
	command string // that runs the P-CSCF
	phones  []*ue.Phone
	tap     func() []netlabtest.Packet
}

func restartNumber(i int) string { return fmt.Sprintf("+1555010000%d", i) }

func newRestartLab(t *testing.T, layout lab.Layout, mode backend.Mode) *restartLab {
	t.Helper()
	h := netlabtest.Subnet(t, 3)
	l := &restartLab{T: t, hosts: h, command: layout[len(layout)-1], tap: netlabtest.Tap(t, h[0].Link)}
	l.core = lab.StartCore(t, h[0].Namespace, layout, "", "--listen", h[0].IPv4.String(), "--ipsec", mode.String())
	for i, by := range []sip.Transport{sip.UDP, sip.TCP, sip.UDP, sip.TCP} {
		host := h[1+i%2]
		config := ue.Config{PCSCF: lab.SIP(h[0].IPv4), Local: host.IPv4, Transport: by, AutoAnswer: true}
		if name := fmt.Sprintf("00101000000000%d", i); i < 2 {
			l.core.AddSIM(name, restartNumber(i))
			config.IMPI, config.SIM = name+"@"+lab.Domain, ue.NewSIM(lab.Milenage())
			config.IPsec = lab.Backend(t, host.Namespace, backend.ESP, host.IPv4)
			config.Suites = []ipsec.Suite{{Integrity: ipsec.NoIntegrity, Encryption: ipsec.AESGCM}}
		} else {
			l.core.AddUser("user"+name, "--msisdn", restartNumber(i))
			config.IMPI, config.Password = "user"+name+"@"+lab.Domain, lab.Password
		}
		l.phones = append(l.phones, lab.Registered(t, host.Namespace, config))
	}
	return l
}

func (l *restartLab) kill() { l.core.Processes[l.command].Kill() }

func (l *restartLab) stop() {
	l.Helper()
	if status := l.core.Processes[l.command].Stop(); status != 0 {
		l.Fatalf("it exited with %d", status)
	}
}

func (l *restartLab) launch() {
	l.Helper()
	l.core.Launch(l.command)
	l.core.AwaitReady()
}

// callRound has each phone call the next.
func (l *restartLab) callRound() (calls []*ue.Call) {
	l.Helper()
	for i, phone := range l.phones {
		call, err := phone.Call(lab.Context(l), "tel:"+restartNumber((i+1)%len(l.phones)))
		if err != nil {
			l.Fatalf("phone %d: %v", i, err)
		}
		calls = append(calls, call)
	}
	return calls
}

func (l *restartLab) hangUp(calls []*ue.Call) {
	l.Helper()
	for i, call := range calls {
		if err := call.Hangup(lab.Context(l)); err != nil {
			l.Fatalf("call %d: %v", i, err)
		}
	}
}

// survive ends the process during calls, and then ends those from both sides and makes new ones.
func (l *restartLab) survive(end func()) {
	l.Helper()
	calls := l.callRound()
	for i, phone := range l.phones {
		callee, err := phone.Incoming(lab.Context(l))
		lab.Must(l, err)
		lab.Must(l, callee.Established(lab.Context(l)))
		if i == 1 || i == 3 {
			calls[i-1] = callee
		}
	}
	end()
	l.launch()
	l.hangUp(calls)
	l.hangUp(l.callRound())
	for _, phone := range l.phones {
		_, err := phone.Incoming(lab.Context(l))
		lab.Must(l, err)
	}
}

// checkWire wants no new registration, rising sequence numbers in the given
// epochs, and no IV twice towards one phone.
func (l *restartLab) checkWire(epochs ...uint32) {
	l.Helper()
	for i, phone := range l.phones {
		granted := slices.DeleteFunc(phone.Received(), func(m *sip.Message) bool { return m.CSeq().Method != sip.Register || m.Status != sip.StatusOK })
		if len(granted) == 0 || granted[0].CSeq() != granted[len(granted)-1].CSeq() {
			l.Errorf("phone %d registered %d times", i, len(granted))
		}
	}
	last, used, seen := map[string]uint32{}, map[string]bool{}, []uint32{}
	for _, p := range l.tap() {
		if p.ESP == nil || p.From.Addr() != l.hosts[0].IPv4 {
			continue
		}
		sa, iv := fmt.Sprintf("%s %x", p.To.Addr(), p.ESP[:4]), fmt.Sprintf("%s %x", p.To.Addr(), p.ESP[8:16])
		sequence := binary.BigEndian.Uint32(p.ESP[4:])
		// Two processors may swap neighbours on their way to the wire.
		if sequence == last[sa] || sequence+32 <= last[sa] || used[iv] {
			l.Fatalf("SA %s went from %#x to %#x; the IV is a repeat: %t", sa, last[sa], sequence, used[iv])
		}
		last[sa], used[iv] = max(last[sa], sequence), true
		seen = append(seen, sequence/ipsec.EpochSize)
	}
	if seen = slices.Compact(seen); !slices.Equal(seen, epochs) {
		l.Errorf("the epochs on the wire are %v, want %v", seen, epochs)
	}
}

func TestPhonesOutliveTheirPCSCFOnESP(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		l := newRestartLab(t, layout, backend.ESP)
		l.survive(l.kill)
		l.survive(l.stop)
		l.checkWire(0, 1, 2)

		l.core.Run("registration", "deregister", "tel:"+restartNumber(0))
		lab.Eventually(t, "the de-registered phone's set to have only 64*T1 left", func() bool {
			lasting := slices.DeleteFunc(lab.List[admin.SASet](l.core, "sa"), func(s admin.SASet) bool { return time.Until(s.Expires) <= 32*time.Second })
			return len(lasting) == 1 && lasting[0].UE.Addr == l.hosts[2].IPv4
		})
	})
}

func TestTheDefaultChallengeFitsOnePacket(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		for headers, addr := range map[int]string{20 + 8: "198.51.100.200", 40 + 8: "2001:db8:1::200"} {
			config := v.AddSIM(fmt.Sprint("0010100000000", headers), fmt.Sprint("+155501000", headers))
			config.Local = netip.MustParseAddr(addr)
			challenge := v.Registered(config).Received()[0]
			size := headers + challenge.Len()
			if t.Logf("to %s it takes %d bytes", addr, size); size >= 1400 || len(slices.Collect(challenge.Values(sip.HSecurityServer))) != len(ipsec.Suites()) {
				t.Errorf("%d bytes:\n%s", size, challenge)
			}
		}
	})
}
