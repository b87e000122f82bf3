package sip

import (
	"slices"
	"strings"
)

// Equal compares two URIs by RFC 3261 19.1.4, or RFC 3966 4 for tel URIs.
func (u URI) Equal(v URI) bool {
	switch {
	case u.Scheme != v.Scheme:
		return false
	case u.Scheme == SchemeTel:
		return u.AOR() == v.AOR() && paramsAgree(u.Params, v.Params, always) && paramsAgree(v.Params, u.Params, always)
	case !u.IsSIP():
		return u.User == v.User
	}
	return Unescape(u.User) == Unescape(v.User) && Unescape(u.Password) == Unescape(v.Password) &&
		SameHost(u.Host, v.Host) && u.Port == v.Port &&
		paramsAgree(u.Params, v.Params, mustBeInBoth) && paramsAgree(v.Params, u.Params, mustBeInBoth) &&
		slices.Equal(sortedHeaders(u.Headers), sortedHeaders(v.Headers))
}

// SameHost compares names without case, and addresses as addresses.
func SameHost(a, b string) bool {
	if strings.EqualFold(a, b) {
		return true
	}
	x, okA := hostAddr(a)
	y, okB := hostAddr(b)
	return okA && okB && x == y
}

func always(string) bool { return true }

func mustBeInBoth(param string) bool {
	return slices.Contains([]string{"user", "ttl", "method", "maddr", "transport"}, strings.ToLower(param))
}

func paramsAgree(p, q Params, required func(name string) bool) bool {
	for name := range p.All() {
		other, ok := q.Lookup(name)
		if !ok && required(name) || ok && !strings.EqualFold(Unescape(p.Get(name)), Unescape(other)) {
			return false
		}
	}
	return true
}

func sortedHeaders(headers string) []string {
	if headers == "" {
		return nil
	}
	list := strings.Split(headers, "&")
	for i, h := range list {
		list[i] = strings.ToLower(Unescape(h))
	}
	slices.Sort(list)
	return list
}

// AOR returns the URI as an address of record: one spelling for all the ways
// to write an identity, fit to be a map key. It has no port or parameters
// (RFC 3261 10.3, TS 24.229 5.4.1.1), and a tel URI has no separators.
func (u URI) AOR() string {
	switch {
	case u.Scheme == SchemeTel:
		return "tel:" + withoutSeparators(Unescape(u.User))
	case !u.IsSIP():
		return string(u.Scheme) + ":" + u.User
	}
	aor := URI{Scheme: SchemeSIP, User: u.User, Host: strings.ToLower(u.Host)}
	if !unreserved.spans(strings.TrimPrefix(u.User, "+")) {
		aor.User = EscapeUser(Unescape(u.User))
	}
	if addr, ok := u.Addr(); ok {
		aor.Host = addr.String()
	}
	return aor.String()
}
