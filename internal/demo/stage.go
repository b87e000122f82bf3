package demo

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

// host is where the core or a phone runs.
type host struct {
	system socket.System
	addr   netip.Addr
	ipsec  ipsec.Backend // a phone's; the core opens its own
}

// stage is the network of the demo.
type stage struct {
	core   host
	phones [2]host
	link   *netlab.Link // where the phones' veth pairs meet the core; nil on loopback
	cleanup
}

// cleanup undoes a set-up, last step first.
type cleanup []func() error

func (c *cleanup) add(undo func() error) { *c = append(*c, undo) }

func (c *cleanup) close() (err error) {
	for _, undo := range slices.Backward(*c) {
		err = errors.Join(err, undo())
	}
	*c = nil
	return err
}

func (s *stage) protected() bool { return s.link != nil }

func loopbackStage() *stage {
	h := host{addr: netip.AddrFrom4([4]byte{127, 0, 0, 1})}
	return &stage{core: h, phones: [2]host{h, h}}
}

// privateStage gives the core and each phone a network namespace of its own.
func privateStage() (_ *stage, err error) {
	s := &stage{}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.close())
		}
	}()
	subnet := func(h host) netip.Prefix { return netip.PrefixFrom(h.addr, 24) }
	ns, err := s.newHost(&s.core, 1)
	if err != nil {
		return nil, err
	}
	bridge, err := ns.Bridge(subnet(s.core))
	if err != nil {
		return nil, err
	}
	s.link = &bridge.Link
	for i := range s.phones {
		h := &s.phones[i]
		if ns, err = s.newHost(h, byte(11+i)); err != nil {
			return nil, err
		}
		if _, err = bridge.Attach(ns, subnet(*h)); err != nil {
			return nil, err
		}
		if h.ipsec, err = backend.Open(backend.Auto, h.system, []netip.Addr{h.addr}); err != nil {
			return nil, err
		}
		s.add(h.ipsec.Close)
	}
	return s, nil
}

func (s *stage) newHost(h *host, number byte) (*netlab.Namespace, error) {
	ns, err := netlab.New()
	if err != nil {
		return nil, err
	}
	s.add(ns.Close)
	h.system, h.addr = ns.System(), netip.AddrFrom4([4]byte{192, 0, 2, number})
	return ns, nil
}
