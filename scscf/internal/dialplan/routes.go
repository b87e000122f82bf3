package dialplan

import (
	"errors"
	"fmt"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
)

// Routes is the static routing table. It is read-only once built.
type Routes struct {
	numbers map[string]numberRoute // by prefix
	domains map[string][]string
}

type numberRoute struct {
	domain string
	via    []string
}

// AddNumbers routes the numbers that start with prefix: international ones if it
// has a "+", else those dialled so. They become SIP URIs of domain, if that is
// set, and go by the first of via that works.
func (r *Routes) AddNumbers(prefix, domain string, via []string) error {
	hops, err := Hops(via)
	_, taken := r.numbers[prefix]
	switch home, bad := sip.ParseURI("sip:" + domain); {
	case err != nil:
	case prefix == "" || strings.Trim(strings.TrimPrefix(prefix, "+"), "0123456789*#") != "":
		err = errors.New(`a prefix is digits, with "+" in front for international numbers`)
	case taken:
		err = errors.New("it is given twice")
	case domain == "" && len(via) == 0:
		err = errors.New("it needs a domain or a next hop")
	case domain != "" && (bad != nil || home.Host != domain):
		err = fmt.Errorf("%q is not a domain", domain)
	}
	if err != nil {
		return fmt.Errorf("the route for the prefix %q: %w", prefix, err)
	}
	if r.numbers == nil {
		r.numbers = map[string]numberRoute{}
	}
	r.numbers[prefix] = numberRoute{domain, hops}
	return nil
}

// AddDomain routes a domain by the first of via that works. "*" is every domain
// without a route of its own.
func (r *Routes) AddDomain(domain string, via []string) error {
	domain = strings.ToLower(domain)
	hops, err := Hops(via)
	switch {
	case err != nil:
	case domain == "" || len(via) == 0:
		err = errors.New("it needs a domain and a next hop")
	case r.domains[domain] != nil:
		err = errors.New("it is given twice")
	}
	if err != nil {
		return fmt.Errorf("the route for the domain %q: %w", domain, err)
	}
	if r.domains == nil {
		r.domains = map[string][]string{}
	}
	r.domains[domain] = hops
	return nil
}

// Hops turns SIP URIs into values of Route.
func Hops(uris []string) ([]string, error) {
	var hops []string
	for _, text := range uris {
		uri, err := sip.ParseURI(text)
		if err != nil || !uri.IsSIP() {
			return nil, fmt.Errorf("the next hop %.100q is not a SIP URI such as sip:192.0.2.1:5060", text)
		}
		uri.Params = uri.Params.With("lr", "")
		hops = append(hops, uri.Bracketed())
	}
	return hops, nil
}

// Number returns the Request-URI and the next hops for a number. The longest
// prefix wins, and a route for the digits as dialled comes first.
func (r *Routes) Number(n Number, home string) (target sip.URI, via []string, ok bool) {
	route, ok := r.longest(n.Dialled)
	if ok {
		n.E164 = ""
	} else if route, ok = r.longest(n.E164); !ok {
		return sip.URI{}, nil, false
	}
	if target = n.URI(home); route.domain != "" { // RFC 3261 19.1.6
		target = sip.URI{Scheme: sip.SchemeSIP, User: target.User + string(target.Params), Host: route.domain, Params: ";user=phone"}
	}
	return target, route.via, true
}

func (r *Routes) longest(number string) (numberRoute, bool) {
	const longestPrefix = 32
	for n := min(len(number), longestPrefix); n > 0; n-- {
		if route, ok := r.numbers[number[:n]]; ok {
			return route, true
		}
	}
	return numberRoute{}, false
}

// Domain returns the next hops for a domain, or nil if it has no static route.
func (r *Routes) Domain(domain string) []string {
	if hops := r.domains[strings.ToLower(domain)]; hops != nil {
		return hops
	}
	return r.domains["*"]
}
