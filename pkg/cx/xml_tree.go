package cx

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxXMLDepth is about three times the depth of the schema.
const maxXMLDepth = 32

// element is a node of a profile. Each release of the schema nests what it
// adds one Extension deeper, and HSSs disagree on how deep, so the content of
// an Extension counts as content of its parent.
type element struct {
	name     string
	line     int
	text     []byte
	children []*element
	// extension is set where the schema allows any element: inside an
	// Extension, or in another namespace.
	extension bool
	// failure is the first fault found in the document, shared by its elements.
	failure *error
}

// readXML returns a nameless element that holds the top-level elements.
func readXML(data []byte) (*element, error) {
	decoder, err := newXMLDecoder(data)
	if err != nil {
		return nil, err
	}
	document := &element{failure: new(error)}
	if err := document.read(decoder, xml.Name{}, 0); !errors.Is(err, io.EOF) {
		return nil, err
	}
	return document, nil
}

func newXMLDecoder(data []byte) (*xml.Decoder, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, err
	}
	// A server written in C may count the terminator of its string.
	decoder := xml.NewDecoder(bytes.NewReader(bytes.TrimRight(text, "\x00")))
	decoder.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		// A declaration that could be read is no longer in UTF-16.
		if upper := strings.ToUpper(name); upper == "UTF8" || strings.HasPrefix(upper, "UTF-16") {
			return r, nil
		}
		encoding, err := ianaindex.IANA.Encoding(name)
		if err != nil || encoding == nil {
			return nil, errors.New("unknown encoding")
		}
		return encoding.NewDecoder().Reader(r), nil
	}
	return decoder, nil
}

// read adds to e the content of the tag that has just opened.
func (e *element) read(decoder *xml.Decoder, tag xml.Name, depth int) error {
	for {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.EndElement:
			return nil
		case xml.CharData:
			e.text = append(e.text, token...)
		case xml.StartElement:
			child := &element{name: token.Name.Local, failure: e.failure}
			child.line, _ = decoder.InputPos()
			child.extension = tag.Local == "Extension" || token.Name.Space != tag.Space
			if depth == maxXMLDepth {
				return fmt.Errorf("line %d: <%.40s> is nested too deeply", child.line, child.name)
			}
			if err := child.read(decoder, token.Name, depth+1); err != nil {
				return err
			}
			if child.name == "Extension" {
				e.children = append(e.children, child.children...)
			} else {
				e.children = append(e.children, child)
			}
		}
	}
}

func (e *element) fail(format string, args ...any) {
	*e.failure = cmp.Or(*e.failure, fmt.Errorf("line %d: <%.40s> %s", e.line, e.name, fmt.Sprintf(format, args...)))
}

func (e *element) all(name string) iter.Seq[*element] {
	return func(yield func(*element) bool) {
		for _, child := range e.children {
			if child.name == name && !yield(child) {
				return
			}
		}
	}
}

// find returns the first child of that name, or nil.
func (e *element) find(name string) *element {
	for child := range e.all(name) {
		return child
	}
	return nil
}

// optional returns the first child of that name, or an empty one.
func (e *element) optional(name string) *element {
	if child := e.find(name); child != nil {
		return child
	}
	return &element{name: name, line: e.line, failure: e.failure}
}

// required is optional for a child that must be there.
func (e *element) required(name string) *element {
	if e.find(name) == nil {
		e.fail("has no <%s>", name)
	}
	return e.optional(name)
}

// filled is required for a child that must have a value.
func (e *element) filled(name string) *element {
	child := e.required(name)
	if child.value() == "" {
		child.fail("is empty")
	}
	return child
}

func (e *element) value() string { return string(bytes.TrimSpace(e.text)) }

// number reads an integer from 0 to highest. An empty element is 0.
func (e *element) number(highest uint32) uint32 {
	n, err := strconv.ParseUint(cmp.Or(e.value(), "0"), 10, 32)
	if err != nil || n > uint64(highest) {
		e.fail("must be a number from 0 to %d, not %.40q", highest, e.value())
		return 0
	}
	return uint32(n)
}

// boolean reads tBool. An empty element is false.
func (e *element) boolean() bool {
	b, err := strconv.ParseBool(cmp.Or(e.value(), "0"))
	if err != nil {
		e.fail("must be 0 or 1, not %.40q", e.value())
	}
	return b
}

// enumerated reads one of the values from 0 to last.
func enumerated[T ~uint8](e *element, last T) T { return T(e.number(uint32(last))) }
