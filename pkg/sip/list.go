package sip

import (
	"iter"
	"strings"
)

// All yields the name and whole value of every header line. A known header has
// the name that the RFCs give it, however it was written.
func (m *Message) All() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for i := range m.fields {
			f := &m.fields[i]
			name := f.header.String()
			if f.header == extension {
				name, _, _ = strings.Cut(f.line, ":")
			}
			if !yield(trim(name), f.value) {
				return
			}
		}
	}
}

// SplitList yields the comma-separated values of one header line. A comma
// inside quotes or angle brackets separates nothing.
func SplitList(line string) iter.Seq[string] { return elements(line, ',') }
