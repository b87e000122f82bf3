package sip

import (
	"iter"
	"slices"
	"strings"
)

func (m *Message) index(h Header) int {
	for i := range m.fields {
		if m.fields[i].header == h {
			return i
		}
	}
	return -1
}

// Has reports whether the header is present.
func (m *Message) Has(h Header) bool { return m.index(h) >= 0 }

// Get returns the whole value of the header's first line, or "".
func (m *Message) Get(h Header) string {
	if i := m.index(h); i >= 0 {
		return m.fields[i].value()
	}
	return ""
}

// Lines yields the whole value of each line of the header. It suits headers
// such as Authorization, whose commas do not separate values.
func (m *Message) Lines(h Header) iter.Seq[string] { return m.lines(h, "") }

// Named is Lines for a header that is known by name only.
func (m *Message) Named(name string) iter.Seq[string] { return m.lines(lookupHeader(name), name) }

func (m *Message) lines(h Header, name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range m.fields {
			if f := &m.fields[i]; f.named(h, name) && !yield(f.value()) {
				return
			}
		}
	}
}

// All yields the name and whole value of every header line. A known header has
// the name that the RFCs give it, however it was written.
func (m *Message) All() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for i := range m.fields {
			if f := &m.fields[i]; !yield(f.name(), f.value()) {
				return
			}
		}
	}
}

// SplitList yields the comma-separated values of one header line. A comma
// inside quotes or angle brackets separates nothing.
func SplitList(line string) iter.Seq[string] { return elements(line, ',') }

// Values yields each comma-separated value of the header, across its lines.
func (m *Message) Values(h Header) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range m.fields {
			if m.fields[i].header != h {
				continue
			}
			for value := range elements(m.fields[i].value(), ',') {
				if !yield(value) {
					return
				}
			}
		}
	}
}

// First returns the topmost of the header's values, or "".
func (m *Message) First(h Header) string {
	for value := range m.Values(h) {
		return value
	}
	return ""
}

// HasToken reports whether a header such as Supported lists the token.
func (m *Message) HasToken(h Header, token string) bool {
	for value := range m.Values(h) {
		if strings.EqualFold(value, token) {
			return true
		}
	}
	return false
}

// Add puts a line below the header's other lines.
func (m *Message) Add(h Header, value string) { m.fields = append(m.fields, newField(h, value)) }

// AddNamed is Add for a header that is known by name only.
func (m *Message) AddNamed(name, value string) {
	value = oneLine(value)
	m.fields = append(m.fields, writtenField(lookupHeader(name), oneLine(name)+": "+value, value))
}

// Push puts a line above the header's other lines.
func (m *Message) Push(h Header, value string) {
	at := m.index(h)
	if at < 0 {
		// RFC 3261 7.3.1: what proxies read belongs near the top.
		for at = 0; at < len(m.fields) && m.fields[at].header == HVia; {
			at++
		}
	}
	m.fields = slices.Insert(m.fields, at, newField(h, value))
}

// Set replaces all of the header's lines with one line for each value.
func (m *Message) Set(h Header, values ...string) {
	at := m.index(h)
	if at < 0 {
		at = len(m.fields)
	} else {
		m.Del(h)
	}
	for i, value := range values {
		m.fields = slices.Insert(m.fields, at+i, newField(h, value))
	}
}

// Del removes every line of the headers.
func (m *Message) Del(headers ...Header) {
	var doomed [len(headerNames)]bool
	for _, h := range headers {
		doomed[h] = true
	}
	m.fields = slices.DeleteFunc(m.fields, func(f field) bool { return doomed[f.header] })
}

// Copy replaces the headers with the lines that they have in from.
func (m *Message) Copy(from *Message, headers ...Header) {
	m.Del(headers...)
	m.fields = slices.Grow(m.fields, len(headers)+1)
	for _, f := range from.fields {
		if slices.Contains(headers, f.header) {
			m.fields = append(m.fields, f)
		}
	}
}

// Pop removes and returns the topmost of the header's values.
func (m *Message) Pop(h Header) string {
	for i := m.index(h); i >= 0; i = m.index(h) {
		first, rest, _ := cut(m.fields[i].value(), ',')
		if rest = trim(rest); rest == "" {
			m.fields = slices.Delete(m.fields, i, i+1)
		} else {
			m.fields[i] = field{header: h, text: rest}
		}
		if first = trim(first); first != "" {
			return first
		}
	}
	return ""
}

// Edit passes each of the header's values through edit; "" removes the value.
// A line whose values all come back unchanged stays as it was received.
func (m *Message) Edit(h Header, edit func(value string) string) {
	for i := 0; i < len(m.fields); i++ {
		if m.fields[i].header != h {
			continue
		}
		var scratch [8]string
		kept, changed := scratch[:0], false
		for value := range elements(m.fields[i].value(), ',') {
			edited := edit(value)
			changed = changed || edited != value
			if edited != "" {
				kept = append(kept, edited)
			}
		}
		if changed && len(kept) == 0 {
			m.fields = slices.Delete(m.fields, i, i+1)
			i--
		} else if changed {
			m.fields[i] = newField(h, strings.Join(kept, ", "))
		}
	}
}

// DelToken removes a token from a header such as Require.
func (m *Message) DelToken(h Header, token string) {
	m.Edit(h, func(value string) string {
		if strings.EqualFold(value, token) {
			return ""
		}
		return value
	})
}
