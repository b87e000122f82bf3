package esp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/ipsec/internal/protect"
)

const (
	tunPath      = "/dev/net/tun"
	devicePrefix = "imsesp"
	deviceQueue  = 8192
	// The device imsespN has the routing table firstTable+N.
	firstTable   = 0x494d0000
	rulePriority = 1
	routeTimeout = 10 * time.Second
)

// device is a TUN device with a routing table of its own. Only traffic from a
// protected port is routed by that table. Its MTU is the largest, so that the
// kernel fragments ESP packets and not what goes into them.
type device struct {
	file   *os.File
	name   string
	table  int
	kernel *netlink.Handle
	noIPv6 error // why the device has no IPv6
}

// openDevice runs in the back end's namespace.
func openDevice() (*device, error) {
	fd, err := unix.Open(tunPath, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s (%w): it must exist and be writable by this user, and a container must be given it", tunPath, err)
	}
	request, err := unix.NewIfreq(devicePrefix + "%d")
	if err == nil {
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	}
	if err != nil {
		return nil, errors.Join(needs("CAP_NET_ADMIN", "make a TUN device", err), unix.Close(fd))
	}
	d := &device{file: os.NewFile(uintptr(fd), tunPath), name: request.Name()}
	if d.kernel, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return nil, errors.Join(err, d.file.Close())
	}
	if err := d.configure(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot set up %s: %w", d.name, err), d.close())
	}
	return d, nil
}

func (d *device) configure() error {
	number, err := strconv.Atoi(strings.TrimPrefix(d.name, devicePrefix))
	if err != nil {
		return err
	}
	d.table = firstTable + number
	link, err := d.kernel.LinkByName(d.name)
	if err != nil {
		return err
	}
	route := func(everything netip.Addr) error {
		all := &net.IPNet{IP: everything.AsSlice(), Mask: net.CIDRMask(0, everything.BitLen())}
		return d.kernel.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Table: d.table, Dst: all})
	}
	err = errors.Join(
		d.removeStaleRules(netlink.FAMILY_V4),
		d.kernel.LinkSetMTU(link, maxPacket),
		d.kernel.LinkSetTxQLen(link, deviceQueue),
		acceptAnySource(link),
		// The loose reverse-path filter drops everything on a device without an address.
		d.kernel.AddrAdd(link, &netlink.Addr{IPNet: protect.Host(netip.MustParseAddr("127.255.255.254")), Scope: unix.RT_SCOPE_HOST}),
		d.kernel.LinkSetUp(link),
		route(netip.IPv4Unspecified()))
	d.noIPv6 = errors.Join(
		d.removeStaleRules(netlink.FAMILY_V6),
		d.kernel.AddrAdd(link, &netlink.Addr{IPNet: protect.Host(localAlias), Flags: unix.IFA_F_NODAD}),
		route(netip.IPv6Unspecified()))
	if err == nil && d.noIPv6 == nil {
		d.noIPv6 = d.awaitAlias(link)
	}
	return err
}

// awaitAlias waits for the kernel, which routes a new IPv6 address in the
// background even without DAD, and until then drops what is sent to it.
func (d *device) awaitAlias(link netlink.Link) error {
	via := &netlink.RouteGetOptions{OifIndex: link.Attrs().Index}
	for start := time.Now(); time.Since(start) < routeTimeout; time.Sleep(time.Millisecond) {
		routes, _ := d.kernel.RouteGetWithOptions(localAlias.AsSlice(), via) // none yet
		if len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL {
			return nil
		}
	}
	return fmt.Errorf("the kernel did not route %s in %v", localAlias, routeTimeout)
}

// acceptAnySource lets the device deliver packets from wherever an SA's peer is,
// this host included. It uses netlink, as /proc/sys is read-only in a container.
func acceptAnySource(link netlink.Link) error {
	const (
		rpFilter, acceptLocal, routeLocalnet = 8, 23, 26 // IPV4_DEVCONF_*
		// The kernel uses the higher of the host's and the device's mode, so 0 would not do.
		loose = 2
	)
	spec := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	conf := spec.AddRtAttr(unix.AF_INET, nil).AddRtAttr(unix.IFLA_INET_CONF, nil)
	conf.AddRtAttr(rpFilter, nl.Uint32Attr(loose))
	conf.AddRtAttr(acceptLocal, nl.Uint32Attr(1))
	conf.AddRtAttr(routeLocalnet, nl.Uint32Attr(1))
	info := nl.NewIfInfomsg(unix.AF_UNSPEC)
	info.Index = int32(link.Attrs().Index)
	request := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
	request.AddData(info)
	request.AddData(spec)
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

// rule routes all that leaves a port into the device. Binding the sockets to the
// device is not enough: the kernel sends resets that belong to no socket.
func (d *device) rule(port netip.AddrPort) *netlink.Rule {
	rule := netlink.NewRule()
	rule.Priority, rule.Table = rulePriority, d.table
	rule.Src = protect.Host(alias(port.Addr(), localAlias))
	rule.Sport = netlink.NewRulePortRange(port.Port(), port.Port())
	return rule
}

// removeStaleRules removes the rules of a killed process whose device had this
// name. They have done nothing since their table went with that device.
func (d *device) removeStaleRules(family int) error {
	rule := netlink.NewRule()
	rule.Family, rule.Priority, rule.Table = family, rulePriority, d.table
	for {
		if err := d.kernel.RuleDel(rule); errors.Is(err, unix.ENOENT) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (d *device) close() error {
	d.kernel.Close()
	return d.file.Close()
}
