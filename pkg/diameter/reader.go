package diameter

import (
	"encoding/binary"
	"iter"
)

// Reader takes values out of AVPs. An absent or faulty AVP reads as zero, and
// the first fault is kept, so a decoder reads all it wants and checks once.
type Reader struct {
	AVPs
	parent *Reader
	group  Attribute // the AVP of parent that holds these
	fault  *Fault
}

// NewReader returns a reader of avps.
func NewReader(avps AVPs) *Reader { return &Reader{AVPs: avps} }

// Fault returns the first fault that this reader or one of its groups met, or nil.
func (r *Reader) Fault() *Fault { return r.fault }

// fail records a fault. Failed-AVP shows the groups around the AVP (RFC 6733 7.5).
func (r *Reader) fail(f Fault) {
	if r.fault != nil {
		return
	}
	r.fault = &f
	if r.parent != nil {
		r.parent.fail(Fault{f.Result, r.group.Name + ": " + f.Reason, AVPs{r.group.Group(f.Failed...)}})
	}
}

// Require records a fault if one of the attributes is absent.
func (r *Reader) Require(attributes ...Attribute) {
	for _, a := range attributes {
		if !r.Has(a) {
			r.fail(Fault{MissingAVP, a.Name + " is missing", AVPs{a.example()}})
		}
	}
}

// Reject records that data is no valid value of the attribute. The reason
// follows the attribute's name in a sentence.
func (r *Reader) Reject(a Attribute, data []byte, reason string) {
	r.fail(Fault{InvalidAVPValue, a.Name + " " + reason, AVPs{a.Bytes(data)}})
}

// Has reports whether the attribute is present.
func (r *Reader) Has(a Attribute) bool {
	_, ok := r.Find(a)
	return ok
}

// Bytes returns the first value of the attribute.
func (r *Reader) Bytes(a Attribute) []byte {
	found, _ := r.Find(a)
	return found.Data
}

// Text returns the first value of the attribute.
func (r *Reader) Text(a Attribute) string { return string(r.Bytes(a)) }

// Texts returns every value of the attribute.
func (r *Reader) Texts(a Attribute) (values []string) {
	for found := range r.All(a) {
		values = append(values, string(found.Data))
	}
	return values
}

// Uint32 returns the first value of the attribute.
func (r *Reader) Uint32(a Attribute) uint32 {
	if found, ok := r.Find(a); ok {
		return r.uint32(a, found)
	}
	return 0
}

// Uint32s returns every value of the attribute.
func (r *Reader) Uint32s(a Attribute) (values []uint32) {
	for found := range r.All(a) {
		values = append(values, r.uint32(a, found))
	}
	return values
}

func (r *Reader) uint32(a Attribute, found AVP) uint32 {
	if len(found.Data) != 4 {
		r.fail(Fault{InvalidAVPLength, a.Name + " is not 4 octets long", AVPs{found}})
		return 0
	}
	return binary.BigEndian.Uint32(found.Data)
}

// Group returns a reader of the first group of the attribute.
func (r *Reader) Group(a Attribute) *Reader { return r.enter(a, r.Bytes(a)) }

// Groups yields a reader of every group of the attribute.
func (r *Reader) Groups(a Attribute) iter.Seq[*Reader] {
	return func(yield func(*Reader) bool) {
		for found := range r.All(a) {
			if !yield(r.enter(a, found.Data)) {
				return
			}
		}
	}
}

func (r *Reader) enter(a Attribute, data []byte) *Reader {
	avps, fault := parseAVPs(data)
	group := &Reader{AVPs: avps, parent: r, group: a}
	if fault != nil {
		group.fail(*fault)
	}
	return group
}
