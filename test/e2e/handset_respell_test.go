package e2e

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
)

// respeller rewrites a message in ways that the grammar of RFC 3261 allows. It
// works on text, and shares no code with the parser that it tests.
type respeller struct{ *rand.Rand }

var (
	respellCompact = map[string]string{
		"via": "v", "from": "f", "to": "t", "call-id": "i", "contact": "m", "content-length": "l", "content-type": "c",
		"supported": "k", "event": "o", "accept-contact": "a", "session-expires": "x",
	}
	respellLists = []string{"allow", "supported", "accept", "route", "require", "proxy-require", "security-client", "security-verify"}
	// These are a value and then parameters.
	respellParams = []string{"via", "from", "to", "contact", "accept-contact", "p-access-network-info", "security-client", "security-verify"}
	respellAtom   = regexp.MustCompile(`"[^"]*"|<[^>]*>|.`)
)

func (r respeller) pick(choices ...string) string { return choices[r.IntN(len(choices))] }

func (r respeller) anyCase(s string) string {
	return r.pick(s, s, strings.ToLower(s), strings.ToUpper(s))
}

// around puts optional white space, or a fold, on each side of a separator.
func (r respeller) around(separator string) string {
	return r.pick("", "", "", " ", "\t") + separator + r.pick("", "", " ", "  ", "\r\n ", "\r\n\t")
}

// split cuts at each separator outside quotes and angle brackets.
func (respeller) split(s, separator string) []string {
	parts := []string{""}
	for _, atom := range respellAtom.FindAllString(s, -1) {
		if atom == separator {
			parts = append(parts, "")
		} else {
			parts[len(parts)-1] += atom
		}
	}
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	return parts
}

func (r respeller) message(text string) string {
	head, body, _ := strings.Cut(text, "\r\n\r\n")
	lines := strings.Split(head, "\r\n")
	var names []string
	values := map[string][]string{}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ":")
		name = strings.ToLower(name)
		for long, short := range respellCompact {
			if name == short {
				name = long
			}
		}
		if values[name] == nil {
			names = append(names, name)
		}
		values[name] = append(values[name], strings.TrimSpace(value))
	}
	r.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	head = lines[0]
	for _, name := range names {
		head += r.header(name, values[name])
	}
	return strings.ReplaceAll(head+"\r\n\r\n", "\r\n", r.pick("\r\n", "\r\n", "\n")) + body
}

// header writes a list on one line, on several, or a mixture.
func (r respeller) header(name string, values []string) (text string) {
	list := slices.Contains(respellLists, name)
	if list {
		values = r.split(strings.Join(values, ","), ",")
	}
	for i, value := range values {
		switch short := respellCompact[name]; {
		case list && i > 0 && r.IntN(2) == 0:
			text += r.around(",")
		case short != "" && r.IntN(2) == 0:
			text += "\r\n" + r.anyCase(short) + r.around(":")
		default:
			text += "\r\n" + r.anyCase(name) + r.around(":")
		}
		text += r.value(name, value)
	}
	return text
}

func (r respeller) value(name, value string) string {
	switch {
	case name == "authorization":
		scheme, params, _ := strings.Cut(value, " ")
		return r.anyCase(scheme) + r.pick(" ", "  ", "\r\n ") + r.params(r.split(params, ","), ",")
	case name == "cseq":
		return r.pick("", "00") + strings.Replace(value, " ", r.pick(" ", "  ", "\t", "\r\n "), 1)
	case name == "expires", name == "max-forwards", name == "content-length":
		return r.pick("", "0") + value
	case name == "require", name == "proxy-require", name == "supported":
		return r.anyCase(value)
	case !slices.Contains(respellParams, name):
		return value
	}
	parts := r.split(value, ";")
	switch {
	case strings.HasPrefix(name, "security-"):
		parts = r.split(r.anyCase(value), ";")
	case name == "via":
		parts[0] = strings.ReplaceAll(r.anyCase(parts[0]), "/", r.around("/"))
	case strings.HasPrefix(parts[0], "<"):
		parts[0] = r.pick("", "", "Ann Lee ", `"Lee, \"Ann\"; <x>"`) + parts[0]
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return parts[0] + r.around(";") + r.params(parts[1:], ";")
}

func (r respeller) params(params []string, separator string) string {
	r.Shuffle(len(params), func(i, j int) { params[i], params[j] = params[j], params[i] })
	var text string
	for i, param := range params {
		if i > 0 {
			text += r.around(separator)
		}
		name, value, valued := strings.Cut(param, "=")
		switch name {
		case "algorithm":
			value = r.pick(r.anyCase(value), `"`+value+`"`)
		case "qop", "nc":
			value = r.pick(value, `"`+value+`"`)
		}
		if text += r.anyCase(name); valued {
			text += r.around("=") + value
		}
	}
	return text
}
