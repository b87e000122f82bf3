package file

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// searchRows is how far down a header or a first subscriber may lie.
const searchRows = 100

// layout says which column holds what.
type layout struct {
	format  string
	columns map[field]int
	names   []string // the header; nil if the file has none
}

func srsRANLayout() *layout {
	return &layout{format: "srsRAN", columns: map[field]int{
		algorithmField: 1, imsiField: 2, kField: 3, opTypeField: 4, opOrOPcField: 5, amfField: 6, sqnField: 7,
	}}
}

func pySimLayout() *layout {
	return &layout{format: "pySim", columns: map[field]int{imsiField: 4, kField: 6, opcField: 7}}
}

// record is a row that is neither empty nor a comment.
type record struct {
	line  int
	cells []string
}

var (
	// comment spares the "#" that heads a column of row numbers, and a spreadsheet's error values.
	comment      = regexp.MustCompile(`(?m)^[ \t]*#.*`)
	notComment   = regexp.MustCompile(`^\s*#(N/A|[A-Z/0]+[!?]|[,;\t|].*(?i:imsi))`)
	quotedNumber = regexp.MustCompile(`^="([^"]*)"$`) // how people keep a spreadsheet off a number
)

func isComment(text string) bool {
	return strings.HasPrefix(strings.TrimSpace(text), "#") && !notComment.MatchString(text)
}

// withoutComments blanks comment lines before a stray quote in one can open a cell.
func withoutComments(text string) string {
	if !strings.Contains(text, "#") {
		return text
	}
	return comment.ReplaceAllStringFunc(text, func(line string) string {
		if isComment(line) {
			return ""
		}
		return line
	})
}

type tableReader struct{ *csv.Reader }

func newTableReader(text string, separator rune) tableReader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.TrimLeadingSpace = separator, -1, true, separator != '\t'
	return tableReader{r}
}

func (r tableReader) next() (record, error) {
	for {
		cells, err := r.Read()
		if err != nil {
			return record{}, err
		}
		line, _ := r.FieldPos(0)
		for i, cell := range cells {
			if strings.Contains(cell, "\n") && strings.Count(cell, string(r.Comma)) > 2 {
				return record{}, fmt.Errorf("row %d, column %d: a quote is not closed, and takes in the rows after it", line, i+1)
			}
			if cells[i] = strings.TrimSpace(cell); strings.HasPrefix(cells[i], "=") {
				cells[i] = quotedNumber.ReplaceAllString(cells[i], "$1")
			}
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if len(cells) > 0 && (cells[0] == "#" && len(cells) > 1 || !isComment(cells[0])) {
			return record{line, cells}, nil
		}
	}
}

func (c *collector) readTable(text string) error {
	text = withoutComments(text)
	var fault error // it may come of trying the wrong separator
	for _, separator := range ",;\t|" {
		r := newTableReader(text, separator)
		l, first, err := findLayout(r)
		if l != nil && err == nil {
			c.Format = l.format
			return c.readRows(r, l, first)
		}
		fault = cmp.Or(fault, err)
	}
	return cmp.Or(fault, errors.New("the format is not recognised: expected an Open5GS or imscore export, srsRAN's user_db.csv, "+
		"pySim's CSV, or a table whose header has IMSI, Ki and OPc, or name and password"))
}

// findLayout passes over titles. Without a header, it also returns the rows of subscribers that it has read.
func findLayout(r tableReader) (*layout, []record, error) {
	var seen []record
	for range searchRows {
		rec, err := r.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, nil, err
		}
		if l, err := headerLayout(rec); l != nil || err != nil {
			return l, nil, err
		}
		// A row of several cells is no title but a damaged subscriber, which must not be passed over.
		if len(rec.cells) > 3 {
			seen = append(seen, rec)
		}
		if l := headerlessLayout(rec.cells); l != nil {
			return l, seen, nil
		}
	}
	return nil, nil, nil
}

func headerlessLayout(cells []string) *layout {
	code := func(cell string) bool { return isDigits(cell) && len(cell) <= 3 }
	if len(cells) < 6 {
		return nil
	}
	if _, err := parseAlgorithm(cells[1]); err == nil && strings.HasPrefix(strings.ToLower(cells[4]), "op") {
		return srsRANLayout()
	}
	if code(cells[2]) && code(cells[3]) {
		return pySimLayout()
	}
	return nil
}

// fold reduces a heading to its letters and digits, without any "(hex)" after them.
func fold(heading string) string {
	heading, _, _ = strings.Cut(strings.ToLower(heading), "(")
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, heading)
}

func headerLayout(rec record) (*layout, error) {
	l := &layout{format: "CSV", columns: map[field]int{}, names: rec.cells}
	var twice error
	for i, cell := range rec.cells {
		for f := range fieldCount {
			if !slices.ContainsFunc(headings[f], func(name string) bool { return fold(name) == fold(cell) }) {
				continue
			}
			if earlier, ok := l.columns[f]; ok {
				twice = fmt.Errorf("row %d: columns %d and %d both hold %s; remove one", rec.line, earlier+1, i+1, f)
			}
			l.columns[f] = i
		}
	}
	identified := l.has(imsiField) || l.has(impiField) || l.has(nameField) && l.has(passwordField)
	switch {
	case !identified || len(rec.cells) < 2:
		return nil, nil
	case l.has(identitiesField):
		l.format = "imscore CSV"
	case l.has(opTypeField):
		l.format = "srsRAN"
	case !l.has(kField) && !l.has(passwordField) && !l.has(lineIDsField) && !l.has(addressField):
		if len(rec.cells) > 3 {
			return nil, fmt.Errorf("row %d: the header has no column Ki, K, Key or Password", rec.line)
		}
		return nil, nil
	}
	return l, twice
}

func (l *layout) has(f field) bool {
	_, ok := l.columns[f]
	return ok
}

func (l *layout) label(f field) string {
	if f == opcField && !l.has(f) && l.has(opOrOPcField) {
		f = opOrOPcField
	}
	i, ok := l.columns[f]
	switch {
	case !ok:
		return "column " + f.String()
	case l.names == nil:
		return fmt.Sprintf("column %d (%s)", i+1, f)
	}
	return fmt.Sprintf("column %d (%s)", i+1, strings.ToValidUTF8(l.names[i], "?"))
}

func (c *collector) readRows(r tableReader, l *layout, first []record) error {
	for _, rec := range first {
		if !c.add(l.entry(rec)) {
			return nil
		}
	}
	for {
		rec, err := r.next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case slices.Equal(rec.cells, l.names): // files were joined
		case !c.add(l.entry(rec)):
			return nil
		}
	}
}

func (l *layout) entry(rec record) (Entry, error) {
	r := row{place: fmt.Sprintf("row %d", rec.line), label: l.label, hexSQN: l.has(opTypeField)}
	if l.names != nil && len(rec.cells) > len(l.names) {
		return Entry{}, fmt.Errorf("%s has %d columns, not %d: a value holds the separator and needs quotes", r.place, len(rec.cells), len(l.names))
	}
	for f, i := range l.columns {
		if i < len(rec.cells) {
			r.values[f] = rec.cells[i]
		}
	}
	return r.entry()
}
