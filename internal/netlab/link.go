package netlab

import (
	"fmt"
	"net/netip"
)

// Link is an Ethernet device in a namespace.
type Link struct {
	Namespace *Namespace
	Name      string
	addrs     []netip.Prefix
}

func (ns *Namespace) nextLink(kind string, addrs []netip.Prefix) Link {
	return Link{ns, fmt.Sprint(kind, ns.links.Add(1)-1), addrs}
}

// Pair joins two namespaces with a veth pair. The addresses work on return.
func Pair(a *Namespace, aAddrs []netip.Prefix, b *Namespace, bAddrs []netip.Prefix) (Link, Link, error) {
	near, far := a.nextLink("veth", aAddrs), b.nextLink("veth", bAddrs)
	if err := addVeth(near, far, ""); err != nil {
		return Link{}, Link{}, fmt.Errorf("cannot make a veth pair: %w", err)
	}
	return near, far, nil
}

// Bridge is a link that puts any number of other namespaces on one subnet.
type Bridge struct{ Link }

// Bridge adds a bridge with the given addresses, which work once a namespace is attached.
func (ns *Namespace) Bridge(addrs ...netip.Prefix) (Bridge, error) {
	link := ns.nextLink("br", addrs)
	if err := addBridge(link); err != nil {
		return Bridge{}, fmt.Errorf("cannot make a bridge: %w", err)
	}
	return Bridge{link}, nil
}

// Attach joins ns to the bridge and returns its end of the new veth pair.
func (b Bridge) Attach(ns *Namespace, addrs ...netip.Prefix) (Link, error) {
	far := ns.nextLink("veth", addrs)
	if err := addVeth(b.Namespace.nextLink("veth", nil), far, b.Name); err != nil {
		return Link{}, fmt.Errorf("cannot attach to %s: %w", b.Name, err)
	}
	return far, awaitReady(b.Link)
}
