// Package netlabtest gives tests private networks, and a tap on their links.
package netlabtest

import (
	"net/netip"
	"os"
	"testing"

	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/testenv"
)

// Main is the TestMain of a package whose tests need namespaces. Without root
// it runs them in a user namespace.
func Main(m *testing.M) {
	_ = netlab.Reexec() // Namespace reports what is missing, test by test
	os.Exit(m.Run())
}

// Namespace makes a namespace that ends with the test.
func Namespace(t testing.TB) *netlab.Namespace {
	t.Helper()
	ns, err := netlab.New()
	if err != nil {
		testenv.Missing(t, "%v", err)
	}
	t.Cleanup(func() { check(t, ns.Close()) })
	return ns
}

// Host is a namespace on a [Subnet].
type Host struct {
	*netlab.Namespace
	Link       netlab.Link
	IPv4, IPv6 netip.Addr
}

// Subnet makes n hosts, at most 254, on 192.0.2.0/24 and 2001:db8::/64. The
// first holds the bridge, and has the addresses that end in 1.
func Subnet(t testing.TB, n int) []Host {
	t.Helper()
	hosts := make([]Host, n)
	v4, v6 := netip.MustParseAddr("192.0.2.0"), netip.MustParseAddr("2001:db8::")
	var bridge netlab.Bridge
	for i := range hosts {
		v4, v6 = v4.Next(), v6.Next()
		h := Host{Namespace: Namespace(t), IPv4: v4, IPv6: v6}
		addrs := []netip.Prefix{netip.PrefixFrom(v4, 24), netip.PrefixFrom(v6, 64)}
		var err error
		if i == 0 {
			bridge, err = h.Bridge(addrs...)
			h.Link = bridge.Link
		} else {
			h.Link, err = bridge.Attach(h.Namespace, addrs...)
		}
		check(t, err)
		hosts[i] = h
	}
	return hosts
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
