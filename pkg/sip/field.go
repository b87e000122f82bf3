package sip

import "strings"

// field is one header line. Every hop copies a message's fields, so it is small.
type field struct {
	// text starts with the line as received, if that still stands, and ends with
	// the value, unfolded and trimmed. Mostly the value is the end of the line.
	text    string
	valueAt uint32
	lineLen uint16 // 0 once a known header is edited
	header  Header
}

func newField(h Header, value string) field { return field{header: h, text: oneLine(value)} }

// writtenField keeps a line's own spelling.
func writtenField(h Header, line, value string) field {
	line = line[:min(len(line), MaxMessageSize)] // a longer one could not be sent anyway
	text := line
	if !strings.HasSuffix(line, value) {
		text += value
	}
	return field{header: h, text: text, lineLen: uint16(len(line)), valueAt: uint32(len(text) - len(value))}
}

func (f *field) line() string  { return f.text[:f.lineLen] }
func (f *field) value() string { return f.text[f.valueAt:] }

// name is as the RFCs spell it, or for an extension as it was written.
func (f *field) name() string {
	if f.header != extension {
		return f.header.String()
	}
	name, _, _ := strings.Cut(f.line(), ":")
	return trim(name)
}

func (f *field) named(h Header, name string) bool {
	return f.header == h && (h != extension || strings.EqualFold(f.name(), name))
}

// oneLine keeps text from starting a header line of its own.
func oneLine(s string) string {
	if strings.IndexByte(s, '\n') < 0 && strings.IndexByte(s, '\r') < 0 {
		return s
	}
	return strings.NewReplacer("\r", " ", "\n", " ").Replace(s)
}
