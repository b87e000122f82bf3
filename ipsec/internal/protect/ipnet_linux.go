package protect

import (
	"net"
	"net/netip"
)

// Host is the prefix that holds only addr, in the form that netlink takes.
func Host(addr netip.Addr) *net.IPNet {
	return &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(addr.BitLen(), addr.BitLen())}
}
