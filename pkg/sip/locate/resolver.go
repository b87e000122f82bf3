// Package locate finds SIP servers in the DNS (RFC 3263), and the SIP URIs of
// telephone numbers (ENUM, RFC 6116).
package locate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// Config describes a resolver. The zero value follows the system's settings.
type Config struct {
	// Hosts gives names their addresses, ahead of the hosts file and the DNS.
	Hosts map[string][]netip.Addr
	// Servers replace the name servers and search list of ResolvConf.
	Servers []netip.AddrPort
	// Timeout bounds one query to one server. The default is 2 s.
	Timeout time.Duration
	// HostsFile and ResolvConf are read once. The defaults are /etc/hosts and
	// /etc/resolv.conf. A file that does not exist counts as empty.
	HostsFile, ResolvConf string
}

// Resolver is a [proxy.Locator] with a cache. It is safe for concurrent use.
type Resolver struct {
	hosts   map[string][]netip.Addr // by canonical name
	servers []netip.AddrPort
	search  dns.ClientConfig
	timeout time.Duration
	cache   cache
}

// New returns a resolver. It sends no query.
func New(config Config) (*Resolver, error) {
	r := &Resolver{hosts: map[string][]netip.Addr{}, servers: config.Servers, timeout: cmp.Or(config.Timeout, 2*time.Second)}
	if err := r.readHosts(cmp.Or(config.HostsFile, "/etc/hosts")); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("reading the hosts file: %w", err)
	}
	for name, addrs := range config.Hosts {
		r.hosts[dns.CanonicalName(name)] = addrs
	}
	if len(r.servers) > 0 {
		return r, nil
	}
	if err := r.readResolvConf(cmp.Or(config.ResolvConf, "/etc/resolv.conf")); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("reading the DNS settings: %w", err)
	}
	return r, nil
}

func (r *Resolver) readHosts(path string) error {
	text, err := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		if addr, bad := netip.ParseAddr(fields[0]); bad == nil {
			for _, name := range fields[1:] {
				name = dns.CanonicalName(name)
				r.hosts[name] = append(r.hosts[name], addr.Unmap())
			}
		}
	}
	return err
}

func (r *Resolver) readResolvConf(path string) error {
	system, err := dns.ClientConfigFromFile(path)
	if err != nil {
		return err
	}
	r.search = *system
	for _, server := range system.Servers {
		if addr, bad := netip.ParseAddr(server); bad == nil {
			r.servers = append(r.servers, netip.AddrPortFrom(addr, 53))
		}
	}
	return nil
}

// records returns the records of one type. A name that has none, or that does
// not exist, is no error.
func records[T dns.RR](ctx context.Context, r *Resolver, name string, kind uint16) ([]T, error) {
	q := dns.Question{Name: dns.CanonicalName(name), Qtype: kind, Qclass: dns.ClassINET}
	if _, ok := dns.IsDomainName(q.Name); !ok {
		return nil, nil
	}
	answer, err := r.cache.get(ctx, q, func() (*dns.Msg, error) { return r.ask(ctx, q) })
	var list []T
	for _, rr := range answer { // a CNAME comes with the records that it leads to
		if record, ok := rr.(T); ok {
			list = append(list, record)
		}
	}
	return list, err
}

// ask tries each server in turn.
func (r *Resolver) ask(ctx context.Context, q dns.Question) (*dns.Msg, error) {
	const udpSize = 1232 // fits any path without fragments
	err := errors.New("no DNS server is configured")
	for _, server := range r.servers {
		query := new(dns.Msg).SetQuestion(q.Name, q.Qtype).SetEdns0(udpSize, false)
		var reply *dns.Msg
		if reply, err = r.exchange(ctx, "udp", query, server); reply != nil && reply.Truncated {
			reply, err = r.exchange(ctx, "tcp", query, server)
		}
		if err == nil && reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
			err = fmt.Errorf("the DNS server %s answers %s", server, dns.RcodeToString[reply.Rcode])
		}
		if err == nil {
			return reply, nil
		}
	}
	return nil, err
}

func (r *Resolver) exchange(ctx context.Context, network string, query *dns.Msg, server netip.AddrPort) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: r.timeout}
	reply, _, err := client.ExchangeContext(ctx, query, server.String())
	return reply, err
}
