package netlab

import (
	"crypto/rand"
	"fmt"
	"net"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const readyTimeout = 10 * time.Second

func loopbackUp() error {
	lo, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.LinkSetUp(lo)
}

func addBridge(l Link) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name = l.Name
	// A bridge without an address of its own changes it as ports are added.
	attrs.HardwareAddr = net.HardwareAddr{2, 0, 0, 0, 0, 0}
	_, _ = rand.Read(attrs.HardwareAddr[1:]) // never fails
	bridge := &netlink.Bridge{LinkAttrs: attrs, MulticastSnooping: new(false)}
	if err := l.Namespace.Do(func() error { return netlink.LinkAdd(bridge) }); err != nil {
		return err
	}
	return l.with(l.configure)
}

// addVeth makes near a port of the bridge, if one is named.
func addVeth(near, far Link, bridge string) error {
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.PeerName, veth.PeerNamespace = near.Name, far.Name, netlink.NsFd(far.Namespace.file.Fd())
	err := near.Namespace.Do(func() error {
		if bridge != "" {
			master, err := netlink.LinkByName(bridge)
			if err != nil {
				return err
			}
			veth.MasterIndex = master.Attrs().Index
		}
		return netlink.LinkAdd(veth)
	})
	if err != nil {
		return err
	}
	for _, l := range []Link{near, far} {
		if err := l.with(l.configure); err != nil {
			return err
		}
	}
	if err := awaitReady(near); err != nil {
		return err
	}
	return awaitReady(far)
}

// with runs f on the link's device, in its namespace.
func (l Link) with(f func(netlink.Link) error) error {
	return l.Namespace.Do(func() error {
		device, err := netlink.LinkByName(l.Name)
		if err != nil {
			return err
		}
		return f(device)
	})
}

func (l Link) configure(device netlink.Link) error {
	for _, p := range l.addrs {
		addr := &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}}
		if p.Addr().Is6() {
			addr.Flags = unix.IFA_F_NODAD
		}
		if err := netlink.AddrAdd(device, addr); err != nil {
			return fmt.Errorf("address %s: %w", p, err)
		}
	}
	return netlink.LinkSetUp(device)
}

// awaitReady waits for the kernel, which notices a carrier and routes an IPv6
// address in the background, and drops packets until then.
func awaitReady(l Link) error {
	for start := time.Now(); time.Since(start) < readyTimeout; time.Sleep(2 * time.Millisecond) {
		var ready bool
		err := l.with(func(device netlink.Link) error {
			ready = device.Attrs().OperState == netlink.OperUp
			for _, p := range l.addrs {
				routes, _ := netlink.RouteGet(p.Addr().AsSlice()) // none yet
				ready = ready && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
			}
			return nil
		})
		if ready || err != nil {
			return err
		}
	}
	return fmt.Errorf("%s did not come up in %v", l.Name, readyTimeout)
}

// packetSocket opens a socket that sends on the link and, if it listens, sees
// each frame that passes.
func packetSocket(l Link, listen bool) (fd int, err error) {
	err = l.with(func(device netlink.Link) (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		addr := &unix.SockaddrLinklayer{Ifindex: device.Attrs().Index}
		if listen {
			addr.Protocol = nl.Swap16(unix.ETH_P_ALL)
			// A user namespace may not pass the system's limit.
			if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, captureBuffer) != nil {
				_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, captureBuffer)
			}
		}
		if err = unix.Bind(fd, addr); err != nil {
			_ = unix.Close(fd)
		}
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("cannot open a packet socket on %s: %w", l.Name, err)
	}
	return fd, nil
}
