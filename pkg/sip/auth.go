package sip

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Auth is one line of Authorization, WWW-Authenticate or their proxy twins.
// Parameters keep their order and their quoting.
type Auth struct {
	Scheme string
	params []authParam
}

type authParam struct{ name, value string }

// ParseAuth reads credentials or a challenge (RFC 3261 25.1). It is strict
// about quotes, so that no parameter can hide from [Auth.Del] in the value of
// another and reappear in a laxer parser.
func ParseAuth(s string) (Auth, error) {
	s = trim(s)
	end := indexIn(s, spaces)
	if end < 0 {
		end = len(s)
	}
	if !tokenChars.spans(s[:end]) {
		return Auth{}, errors.New("no authentication scheme")
	}
	a, err := ParseAuthInfo(s[end:])
	a.Scheme = s[:end]
	return a, err
}

// ParseAuthInfo reads Authentication-Info, which has parameters and no scheme.
func ParseAuthInfo(s string) (Auth, error) {
	a := Auth{params: make([]authParam, 0, 12)}
	for param := range elements(s, ',') {
		name, value := splitParam(param)
		if !tokenChars.spans(name) {
			return Auth{}, errors.New("bad parameter name")
		}
		if !validParamValue(value) {
			return Auth{}, fmt.Errorf("bad value of parameter %.20q", name)
		}
		a.params = append(a.params, authParam{name, value})
	}
	return a, nil
}

// IsDigest reports whether the scheme is Digest, which AKA uses too.
func (a *Auth) IsDigest() bool { return strings.EqualFold(a.Scheme, "Digest") }

// Lookup returns the unquoted value of the first parameter of that name.
func (a *Auth) Lookup(name string) (value string, ok bool) {
	for _, p := range a.params {
		if strings.EqualFold(p.name, name) {
			return Unquote(p.value), true
		}
	}
	return "", false
}

// Get is Lookup for a caller to whom absent and empty are the same.
func (a *Auth) Get(name string) string {
	value, _ := a.Lookup(name)
	return value
}

// Repeated returns the name of a parameter that is given twice, if any. Two
// readers could disagree on which one counts.
func (a *Auth) Repeated() (string, bool) {
	seen := make(map[string]bool, len(a.params))
	for _, p := range a.params {
		name := strings.ToLower(p.name)
		if seen[name] {
			return name, true
		}
		seen[name] = true
	}
	return "", false
}

// Del removes every parameter of that name.
func (a *Auth) Del(name string) {
	a.params = slices.DeleteFunc(a.params, func(p authParam) bool { return strings.EqualFold(p.name, name) })
}

// Set replaces or adds a parameter whose value is a quoted string.
func (a *Auth) Set(name, text string) {
	a.Del(name)
	a.params = append(a.params, authParam{name, Quote(text)})
}

// SetToken replaces or adds a parameter whose value is a token. A value that
// is no token is quoted.
func (a *Auth) SetToken(name, token string) {
	a.Del(name)
	a.params = append(a.params, authParam{name, QuoteIfNeeded(token)})
}

func (a *Auth) String() string {
	b := append(make([]byte, 0, 384), a.Scheme...)
	for i, p := range a.params {
		if i > 0 {
			b = append(b, ',')
		}
		if len(b) > 0 {
			b = append(b, ' ')
		}
		b = append(append(append(b, p.name...), '='), p.value...)
	}
	return string(b)
}
