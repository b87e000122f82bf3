package sip

import (
	"errors"
	"strings"
)

// Address is one value of From, To, Contact, Route and their like.
type Address struct {
	Display string // unquoted
	URI     URI
	Params  Params // header parameters, not those of the URI
}

// ParseAddress reads a name-addr or addr-spec and its parameters.
func ParseAddress(s string) (Address, error) {
	display, uri, params, err := splitAddress(trim(s))
	if err != nil {
		return Address{}, err
	}
	a := Address{Display: Unquote(display)}
	if a.URI, err = ParseURI(uri); err != nil {
		return Address{}, err
	}
	if a.Params, err = parseParams(params); err != nil {
		return Address{}, err
	}
	return a, nil
}

func splitAddress(s string) (display, uri, params string, err error) {
	open := indexIn(s, addressMarks)
	switch {
	case open == 0 && s[0] == '"':
		n := quotedLen(s)
		if n < 0 {
			return "", "", "", errors.New("display name has no closing quote")
		}
		if display, s = s[:n], trim(s[n:]); !strings.HasPrefix(s, "<") {
			return "", "", "", errors.New("display name is not followed by <URI>")
		}
	case open >= 0 && s[open] == '<':
		if display, s = trim(s[:open]), s[open:]; strings.ContainsAny(display, ",>") {
			return "", "", "", errors.New("display name must be quoted")
		}
	default:
		// RFC 3261 20.10: without brackets, parameters belong to the header.
		uri, _, _ = strings.Cut(s, ";")
		if strings.ContainsAny(uri, "?,") {
			return "", "", "", errors.New("URI with ? or , must be in angle brackets")
		}
		return "", trim(uri), s[len(uri):], nil
	}
	uri, params, closed := strings.Cut(s[1:], ">")
	if !closed {
		return "", "", "", errors.New("URI has no closing >")
	}
	return display, uri, params, nil
}

// Tag returns the tag parameter.
func (a Address) Tag() string { return a.Params.Get("tag") }

func (a Address) String() string {
	var scratch [192]byte
	b := scratch[:0]
	if a.Display != "" {
		b = append(append(b, Quote(a.Display)...), ' ')
	}
	b = a.URI.appendTo(append(b, '<'))
	return string(append(append(b, '>'), a.Params...))
}

// tagOf finds the tag of a From or To value without parsing its URI.
func tagOf(value string) string {
	_, params := SplitParams(value)
	return params.Get("tag")
}
