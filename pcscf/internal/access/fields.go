package access

import (
	"encoding"
	"encoding/binary"
	"errors"
	"time"
)

// writer builds a record of numbers and of strings that follow their length.
type writer struct{ data []byte }

func (w *writer) number(n uint64)  { w.data = binary.AppendUvarint(w.data, n) }
func (w *writer) count(n int)      { w.number(uint64(n)) }
func (w *writer) time(t time.Time) { w.number(uint64(t.UnixMilli())) }

func (w *writer) flag(set bool) {
	if set {
		w.number(1)
	} else {
		w.number(0)
	}
}

func (w *writer) text(s string) {
	w.count(len(s))
	w.data = append(w.data, s...)
}

func (w *writer) address(a encoding.BinaryMarshaler) {
	data, _ := a.MarshalBinary() // that of netip cannot fail
	w.text(string(data))
}

var errDamaged = errors.New("the record is damaged")

// reader reads what a writer wrote. After a fault it returns zeros, so that the
// caller checks just once.
type reader struct {
	data []byte
	err  error
}

func (r *reader) require(ok bool) {
	if !ok {
		r.data, r.err = nil, errDamaged
	}
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.data)
	if r.require(size > 0); r.err != nil {
		return 0
	}
	r.data = r.data[size:]
	return n
}

// count is the length of something that follows, so the record bounds it.
func (r *reader) count() int {
	n := r.number()
	if r.require(n <= uint64(len(r.data))); r.err != nil {
		return 0
	}
	return int(n)
}

func (r *reader) time() time.Time { return time.UnixMilli(int64(r.number())) }
func (r *reader) flag() bool      { return r.number() != 0 }
func (r *reader) text() string    { return string(r.bytes()) }

func (r *reader) bytes() []byte {
	n := r.count()
	field := r.data[:n]
	r.data = r.data[n:]
	return field
}

func (r *reader) address(a encoding.BinaryUnmarshaler) {
	r.require(a.UnmarshalBinary(r.bytes()) == nil)
}
