package locate

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
)

// maxServers bounds the result of one look-up, and the queries that it takes.
const maxServers = 16

// service is an SRV name and the transport that it stands for.
type service struct {
	name      string
	transport sip.Transport
}

var (
	naptrServices = map[string]sip.Transport{"SIP+D2U": sip.UDP, "SIP+D2T": sip.TCP}
	srvPrefixes   = map[sip.Transport]string{sip.UDP: "_sip._udp.", sip.TCP: "_sip._tcp.", sip.TLS: "_sips._tcp."}
)

// Locate implements [proxy.Locator] by RFC 3263 4.1 and 4.2, and for im and pres
// by RFC 3861. A name that is among the static hosts is never looked up.
func (r *Resolver) Locate(ctx context.Context, uri sip.URI) ([]proxy.Server, error) {
	transport, named := uri.Transport()
	if !named {
		transport = sip.UDP
	}
	_, literal := uri.Addr()
	if _, static := r.hosts[dns.CanonicalName(uri.Host)]; uri.Port == 0 && !static && !literal {
		if servers, listed, err := r.bySRV(ctx, r.services(ctx, uri)); listed {
			return found(servers, err)
		}
	}
	return found(r.byAddress(ctx, uri.Host, cmp.Or(uri.Port, transport.DefaultPort()), transport))
}

func found(servers []proxy.Server, err error) ([]proxy.Server, error) {
	if len(servers) == 0 {
		return nil, cmp.Or(err, proxy.ErrUnknownHost)
	}
	return servers[:min(len(servers), maxServers)], nil
}

// services is 4.1. A failure counts as no record, since some forwarders fail on
// any type but A and AAAA. TLS is chosen only for a URI that asks for it.
func (r *Resolver) services(ctx context.Context, uri sip.URI) []service {
	if uri.Scheme == sip.SchemeIM || uri.Scheme == sip.SchemePres {
		return []service{{"_" + string(uri.Scheme) + "._sip." + uri.Host, sip.UDP}}
	}
	if transport, named := uri.Transport(); named {
		return []service{{srvPrefixes[transport] + uri.Host, transport}}
	}
	var list []service
	rules, _ := records[*dns.NAPTR](ctx, r, uri.Host, dns.TypeNAPTR)
	for _, rule := range inOrder(rules) {
		if t, ok := naptrServices[strings.ToUpper(rule.Service)]; ok && strings.EqualFold(rule.Flags, "s") {
			list = append(list, service{rule.Replacement, t})
		}
	}
	if len(list) == 0 {
		return []service{{srvPrefixes[sip.UDP] + uri.Host, sip.UDP}, {srvPrefixes[sip.TCP] + uri.Host, sip.TCP}}
	}
	return list[:min(len(list), maxServers)]
}

func inOrder(rules []*dns.NAPTR) []*dns.NAPTR {
	slices.SortStableFunc(rules, func(a, b *dns.NAPTR) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference))
	})
	return rules
}

// bySRV also reports whether there is any SRV record.
func (r *Resolver) bySRV(ctx context.Context, services []service) (servers []proxy.Server, listed bool, err error) {
	budget := maxServers
	for _, s := range services {
		list, _ := records[*dns.SRV](ctx, r, s.name, dns.TypeSRV)
		listed = listed || len(list) > 0
		for _, srv := range byWeight(list) {
			if budget--; budget >= 0 && srv.Target != "." { // which says that the service is not offered
				more, failure := r.byAddress(ctx, srv.Target, srv.Port, s.transport)
				servers, err = append(servers, more...), cmp.Or(err, failure)
			}
		}
	}
	return servers, listed, err
}

// byWeight is RFC 2782: by priority, and within one at random by weight. Sorting
// by an exponential draw over the weight is the same as drawing lots in turn.
func byWeight(list []*dns.SRV) []*dns.SRV {
	lots := make(map[*dns.SRV]float64, len(list))
	for _, srv := range list {
		lots[srv] = rand.ExpFloat64() / (float64(srv.Weight) + 1e-3)
	}
	slices.SortFunc(list, func(a, b *dns.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(lots[a], lots[b]))
	})
	return list
}

func (r *Resolver) byAddress(ctx context.Context, host string, port uint16, transport sip.Transport) ([]proxy.Server, error) {
	addrs, err := r.addresses(ctx, host)
	servers := make([]proxy.Server, len(addrs))
	for i, addr := range addrs {
		servers[i] = proxy.Server{Transport: transport, Addr: netip.AddrPortFrom(addr, port)}
	}
	return servers, err
}

func (r *Resolver) addresses(ctx context.Context, host string) (addrs []netip.Addr, err error) {
	if addr, bad := netip.ParseAddr(host); bad == nil {
		return []netip.Addr{addr}, nil
	}
	if static, ok := r.hosts[dns.CanonicalName(host)]; ok {
		return static, nil
	}
	add := func(ip []byte) {
		if addr, ok := netip.AddrFromSlice(ip); ok {
			addrs = append(addrs, addr.Unmap())
		}
	}
	for _, name := range r.search.NameList(host) {
		v4, err4 := records[*dns.A](ctx, r, name, dns.TypeA)
		v6, err6 := records[*dns.AAAA](ctx, r, name, dns.TypeAAAA)
		for _, rr := range v4 {
			add(rr.A)
		}
		for _, rr := range v6 {
			add(rr.AAAA)
		}
		if err = cmp.Or(err, err4, err6); len(addrs) > 0 {
			break
		}
	}
	return addrs, err
}
