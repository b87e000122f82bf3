package e2e

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/test/internal/lab"
)

// accessLab is the binary on host 0, and SIM number n on each host n.
type accessLab struct {
	*testing.T
	hosts    []netlabtest.Host
	core     *lab.Core
	backends []ipsec.Backend // of the phones, by host
}

func newAccessLab(t *testing.T, phones int, coreMode, phoneMode backend.Mode, config string, flags ...string) *accessLab {
	t.Helper()
	l := &accessLab{T: t, hosts: netlabtest.Subnet(t, 1+phones), backends: make([]ipsec.Backend, 1+phones)}
	own := l.hosts[0]
	l.core = lab.StartCore(t, own.Namespace, lab.Together, config, append(flags, "--ipsec", coreMode.String(),
		"--listen", own.IPv4.String(), "--listen", own.IPv6.String(), "--set", "core.address="+own.IPv4.String())...)
	for n := 1; n <= phones; n++ {
		l.core.AddSIM(l.imsi(n), l.number(n))
		l.backends[n] = lab.Backend(t, l.hosts[n].Namespace, phoneMode, l.hosts[n].IPv4, l.hosts[n].IPv6)
	}
	return l
}

// step runs a subtest in the same lab.
func (l *accessLab) step(name string, test func(*accessLab)) {
	l.Run(name, func(t *testing.T) {
		inner := *l
		inner.T = t
		test(&inner)
	})
}

func (l *accessLab) imsi(n int) string   { return fmt.Sprintf("0010100000000%02d", n) }
func (l *accessLab) impi(n int) string   { return l.imsi(n) + "@" + lab.Domain }
func (l *accessLab) number(n int) string { return fmt.Sprintf("+155501000%02d", n) }

func (l *accessLab) port(number uint16) netip.AddrPort {
	return netip.AddrPortFrom(l.hosts[0].IPv4, number)
}

// accessPhone is a phone whose requests a test can change as they leave.
type accessPhone struct {
	*ue.Phone
	n    int
	edit atomic.Pointer[func(*sip.Message)]
}

func (l *accessLab) phone(n int, options ...func(*ue.Config)) *accessPhone {
	l.Helper()
	p, err := l.switchOn(n, options...)
	lab.Must(l, err)
	return p
}

func (l *accessLab) switchOn(n int, options ...func(*ue.Config)) (p *accessPhone, err error) {
	p = &accessPhone{n: n}
	config := ue.Config{
		IMPI: l.impi(n), SIM: ue.NewSIM(lab.Milenage()), AutoAnswer: true, PCSCF: l.port(5060), Local: l.hosts[n].IPv4, IPsec: l.backends[n],
		Network: l.hosts[n].System(),
		Edit: func(req *sip.Message, _ *transaction.Hop) {
			if edit := p.edit.Load(); edit != nil {
				(*edit)(req)
			}
		},
	}
	for _, option := range options {
		option(&config)
	}
	if p.Phone, err = ue.New(config); err == nil {
		l.Cleanup(p.Vanish)
	}
	return p, err
}

func (l *accessLab) registered(n int, options ...func(*ue.Config)) *accessPhone {
	l.Helper()
	p := l.phone(n, options...)
	lab.Must(l, p.Register(lab.Context(l)))
	return p
}

func (l *accessLab) onIPv6(n int) func(*ue.Config) {
	return func(c *ue.Config) { c.Local, c.PCSCF = l.hosts[n].IPv6, lab.SIP(l.hosts[0].IPv6) }
}

// peer is a scripted endpoint with no security on host n.
func (l *accessLab) peer(n int, port uint16) *siptest.Peer {
	l.Helper()
	peer := siptest.NewPeer(l, l.hosts[n].System(), netip.AddrPortFrom(l.hosts[n].IPv4, port).String())
	peer.Wait = lab.Patience
	return peer
}

// request builds a phone's request with extra header lines.
func (l *accessLab) request(p *accessPhone, method sip.Method, target string, lines ...string) *sip.Message {
	l.Helper()
	req, err := p.NewRequest(method, target)
	lab.Must(l, err)
	return siptest.Edit(req, lines...)
}

// deliver sends a text, which must be the very next that the other phone gets.
func (l *accessLab) deliver(from, to *accessPhone, text string) {
	l.Helper()
	ctx := lab.Context(l)
	lab.Must(l, from.SendMessage(ctx, l.number(to.n), text))
	got, err := to.NextMessage(ctx)
	if lab.Must(l, err); got.Text != text || got.From.User != l.number(from.n) {
		l.Fatalf("want %.40q from %s, got:\n%s", text, l.number(from.n), got.Request)
	}
}

func (l *accessLab) wantRefusal(err error, status sip.Status) {
	l.Helper()
	if ue.StatusOf(err) != status {
		l.Errorf("got %v, want %d", err, status)
	}
}

// accessList asks the control socket, which in the guest is much quicker than a command.
func accessList[T any](l *accessLab, path string) []T {
	l.Helper()
	client, err := control.Connect(l.Context(), l.core.Data, control.All)
	lab.Must(l, err)
	page, err := control.Get[control.Page[T]](l.Context(), client, path)
	lab.Must(l, err)
	return page.Items
}

// sets returns the P-CSCF's sets in the given states.
func (l *accessLab) sets(states ...string) []admin.SASet {
	l.Helper()
	return slices.DeleteFunc(accessList[admin.SASet](l, admin.SAsPath), func(s admin.SASet) bool { return !slices.Contains(states, s.State) })
}

// inUse returns the P-CSCF's view of the set that a phone uses.
func (l *accessLab) inUse(p *accessPhone) admin.SASet {
	l.Helper()
	sets := l.sets("new", "old")
	i := slices.IndexFunc(sets, func(s admin.SASet) bool { return s.InUse && s.PCSCF.ServerSPI == p.Sets()[0].Remote.ServerSPI })
	if i < 0 {
		l.Fatalf("the phone's set is not in use among %+v", sets)
	}
	return sets[i]
}

// standing returns a check that the registrations and established sets are as they are now.
func (l *accessLab) standing() (unchanged func(*accessLab)) {
	state := func(l *accessLab) (sets []admin.SASet, registrations []admin.Registration) {
		for _, s := range l.sets("new", "old") {
			s.Traffic = admin.Traffic{}
			sets = append(sets, s)
		}
		return sets, accessList[admin.Registration](l, admin.RegistrationsPath)
	}
	sets, registrations := state(l)
	return func(l *accessLab) {
		l.Helper()
		if s, r := state(l); !reflect.DeepEqual(s, sets) || !reflect.DeepEqual(r, registrations) {
			l.Errorf("before:\n%+v\n%+v\nnow:\n%+v\n%+v", sets, registrations, s, r)
		}
	}
}
