package ifc

import (
	"slices"
	"strings"

	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/sip"
)

// holds evaluates one service point trigger, before negation (TS 29.228 annex F).
func (e *Evaluator) holds(t *cx.Trigger, event Event) bool {
	req := event.Request
	switch t.Kind {
	case cx.TriggerMethod:
		return strings.EqualFold(t.Name, string(req.Method)) &&
			(req.Method != sip.Register || len(t.RegistrationTypes) == 0 || slices.Contains(t.RegistrationTypes, event.Registration))
	case cx.TriggerSessionCase:
		return t.SessionCase == event.Case
	case cx.TriggerRequestURI:
		return e.patterns.get(t.Pattern, anywhere)(subject(req.RequestURI, t.Pattern))
	case cx.TriggerHeader:
		return e.hasHeader(t, req)
	case cx.TriggerSDP:
		return e.hasSDPLine(t, req)
	}
	return false
}

// subject returns the part of a Request-URI that a pattern is held against: the
// hostport, or the number of a tel URI. Profiles written for Kamailio name the
// scheme or the user, which that part never has, so such a pattern sees it all.
func subject(uri sip.URI, pattern string) string {
	whole := strings.Contains(pattern, "@") || strings.Contains(pattern, string(uri.Scheme)+":")
	if uri.IsSIP() && !whole {
		uri = sip.URI{Scheme: uri.Scheme, Host: uri.Host, Port: uri.Port}
	}
	if whole {
		return uri.String()
	}
	return uri.String()[len(uri.Scheme)+1:]
}

func (e *Evaluator) hasHeader(t *cx.Trigger, req *sip.Message) bool {
	named, content := e.patterns.get(t.Name, wholeName), e.patterns.get(t.Pattern, anywhere)
	for name, line := range req.All() {
		if !named(name) {
			continue
		}
		if line == "" && content("") {
			return true
		}
		for value := range sip.SplitList(line) {
			if content(squeeze(value)) {
				return true
			}
		}
	}
	return false
}

// squeeze removes the optional white space around separators (SWS), and reduces
// any other run of it (LWS) to one space.
func squeeze(value string) string {
	if !strings.ContainsAny(value, " \t") {
		return value
	}
	const separators = ";=/:<>"
	var b strings.Builder
	quoted, last := false, byte(';')
	for word := range strings.FieldsSeq(value) {
		if quoted || strings.IndexByte(separators, last) < 0 && strings.IndexByte(separators, word[0]) < 0 {
			b.WriteByte(' ')
		}
		b.WriteString(word)
		last = word[len(word)-1]
		quoted = quoted != ((strings.Count(word, `"`)-strings.Count(word, `\"`))%2 == 1)
	}
	return b.String()
}

// hasSDPLine also finds a session description that is part of a multipart body.
func (e *Evaluator) hasSDPLine(t *cx.Trigger, req *sip.Message) bool {
	kind := strings.ToLower(req.Get(sip.HContentType))
	inside := strings.HasPrefix(kind, "application/sdp")
	if !inside && !strings.HasPrefix(kind, "multipart/") {
		return false
	}
	typed, content := e.patterns.get(t.Name, wholeName), e.patterns.get(t.Pattern, anywhere)
	for line := range strings.Lines(req.Body()) {
		line = strings.TrimRight(line, "\r\n")
		inside = line == "v=0" || inside && !strings.HasPrefix(line, "--")
		if field, value, ok := strings.Cut(line, "="); inside && ok && typed(field) && content(value) {
			return true
		}
	}
	return false
}
