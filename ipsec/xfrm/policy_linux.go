package xfrm

import (
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/ipsec/internal/protect"
)

// The priorities tag our policies. The lower number wins.
const (
	setPriority  = 33203
	portPriority = setPriority + 1
)

// selector names no protocol, so it covers UDP and TCP.
func selector(from, to netip.AddrPort) *netlink.XfrmPolicy {
	return &netlink.XfrmPolicy{
		Src: protect.Host(from.Addr()), SrcPort: int(from.Port()),
		Dst: protect.Host(to.Addr()), DstPort: int(to.Port()),
	}
}

// portPolicies admit to a port only what came through one of our states, whose
// own selector then checks the ports, and block what no set's policy sends.
func portPolicies(port netip.AddrPort) (in, out *netlink.XfrmPolicy) {
	anywhere := netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
	if port.Addr().Is4() {
		anywhere = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	in, out = selector(anywhere, port), selector(port, anywhere)
	clear(in.Src.Mask)
	clear(out.Dst.Mask)
	in.Dir, in.Priority = netlink.XFRM_DIR_IN, portPriority
	in.Tmpls = []netlink.XfrmPolicyTmpl{{Dst: in.Dst.IP, Proto: netlink.XFRM_PROTO_ESP, Mode: netlink.XFRM_MODE_TRANSPORT, Reqid: reqid}}
	out.Dir, out.Priority, out.Action = netlink.XFRM_DIR_OUT, portPriority, netlink.XFRM_POLICY_BLOCK
	return in, out
}

// policyID is enough to delete the policy of an outbound SA.
func policyID(sa ipsec.SA, s slot) *netlink.XfrmPolicy {
	policy := selector(sa.From, sa.To)
	policy.Dir, policy.Mark = netlink.XFRM_DIR_OUT, s.policyMark()
	return policy
}

// putPolicy adds or updates the policy that sends an outbound SA's traffic
// through its state. The library has no call that gives a policy a lifetime.
func (d *driver) putPolicy(message int, sa ipsec.SA, s slot, lifetime time.Duration) error {
	to := sa.To.Addr()
	family, bits := uint16(nl.GetIPFamily(to.AsSlice())), uint8(to.BitLen())
	info := &nl.XfrmUserpolicyInfo{
		Sel: nl.XfrmSelector{
			Family: family, PrefixlenS: bits, PrefixlenD: bits,
			Sport: nl.Swap16(sa.From.Port()), SportMask: 0xffff,
			Dport: nl.Swap16(sa.To.Port()), DportMask: 0xffff,
		},
		Lft: nl.XfrmLifetimeCfg{
			SoftByteLimit: nl.XFRM_INF, HardByteLimit: nl.XFRM_INF,
			SoftPacketLimit: nl.XFRM_INF, HardPacketLimit: nl.XFRM_INF,
			HardAddExpiresSeconds: seconds(lifetime + policyGrace),
		},
		Priority: setPriority,
		Dir:      uint8(netlink.XFRM_DIR_OUT),
	}
	info.Sel.Saddr.FromIP(sa.From.Addr().AsSlice())
	info.Sel.Daddr.FromIP(to.AsSlice())
	template := &nl.XfrmUserTmpl{
		XfrmId: nl.XfrmId{Proto: unix.IPPROTO_ESP, Spi: nl.Swap32(uint32(sa.SPI))},
		Family: family, Reqid: reqid, Mode: uint8(netlink.XFRM_MODE_TRANSPORT),
		Aalgos: ^uint32(0), Ealgos: ^uint32(0), Calgos: ^uint32(0),
	}

	request := nl.NewNetlinkRequest(message, unix.NLM_F_ACK)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_XFRM: d.raw}
	request.AddData(info)
	request.AddData(nl.NewRtAttr(nl.XFRMA_TMPL, template.Serialize()))
	if mark := s.policyMark(); mark != nil {
		request.AddData(nl.NewRtAttr(nl.XFRMA_MARK, (&nl.XfrmMark{Value: mark.Value, Mask: mark.Mask}).Serialize()))
	}
	_, err := request.Execute(unix.NETLINK_XFRM, 0)
	return err
}
