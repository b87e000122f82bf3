package diameter

import (
	"encoding/binary"
	"fmt"
	"iter"
	"slices"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// Format is the basic data format of an AVP (RFC 6733 4.2).
type Format uint8

// The formats. Text and addresses are octet strings, and Enumerated is read as Unsigned32.
const (
	OctetString Format = iota
	Unsigned32
	Grouped
)

// Attribute is an entry of a dictionary. Its methods make AVPs.
type Attribute struct {
	Name         string
	Code, Vendor uint32
	Format       Format
	Mandatory    bool // the M bit, as we send it
}

// AVP is one attribute and its value, which stays as it is on the wire until
// a [Reader] is asked for it. So no depth of nesting costs the receiver anything.
type AVP struct {
	Code, Vendor uint32
	Mandatory    bool
	Data         []byte
}

// Bytes makes an AVP that holds data.
func (a Attribute) Bytes(data []byte) AVP { return AVP{a.Code, a.Vendor, a.Mandatory, data} }

// Text makes an AVP that holds s.
func (a Attribute) Text(s string) AVP { return a.Bytes([]byte(s)) }

// Uint32 makes an AVP that holds n.
func (a Attribute) Uint32(n uint32) AVP { return a.Bytes(binary.BigEndian.AppendUint32(nil, n)) }

// Group makes an AVP that holds others.
func (a Attribute) Group(members ...AVP) AVP { return a.Bytes(AVPs(members).appendTo(nil)) }

// example is the AVP with the least data that its format allows, all zero (RFC 6733 7.5).
func (a Attribute) example() AVP {
	if a.Format == Unsigned32 {
		return a.Uint32(0)
	}
	return a.Bytes(nil)
}

// Is reports whether both the code and the vendor are those of the attribute.
func (a AVP) Is(attribute Attribute) bool {
	return a.Code == attribute.Code && a.Vendor == attribute.Vendor
}

// String leaves out the data, which may be a key.
func (a AVP) String() string {
	return fmt.Sprintf("AVP %d of vendor %d with %d octets", a.Code, a.Vendor, len(a.Data))
}

// AVPs is the content of a message or of one group. Its methods do not look inside groups.
type AVPs []AVP

// All yields the AVPs of an attribute.
func (l AVPs) All(attribute Attribute) iter.Seq[AVP] {
	return func(yield func(AVP) bool) {
		for _, a := range l {
			if a.Is(attribute) && !yield(a) {
				return
			}
		}
	}
}

// Find returns the first AVP of an attribute.
func (l AVPs) Find(attribute Attribute) (AVP, bool) {
	for a := range l.All(attribute) {
		return a, true
	}
	return AVP{}, false
}

func (l AVPs) appendTo(b []byte) []byte {
	for _, a := range l {
		wire := diam.AVP{Code: a.Code, VendorID: a.Vendor, Data: datatype.Unknown(a.Data)}
		if a.Mandatory {
			wire.Flags |= avp.Mbit
		}
		if a.Vendor != 0 {
			wire.Flags |= avp.Vbit
		}
		start, size := len(b), wire.Len()
		b = slices.Grow(b, size)[:start+size]
		_ = wire.SerializeTo(b[start:]) // fails only without Data
	}
	return b
}

// opaque is a dictionary that knows nothing, so the codec neither descends
// into a group nor judges a value that nobody will read.
var opaque dict.Parser

// parseAVPs reads one level of AVPs. With a fault it returns those before it.
func parseAVPs(b []byte) (AVPs, *Fault) {
	var avps AVPs
	for len(b) > 0 {
		var wire diam.AVP
		err := wire.DecodeFromBytes(b, 0, &opaque)
		a := AVP{Code: wire.Code, Vendor: wire.VendorID, Mandatory: wire.Flags&avp.Mbit != 0}
		if err != nil {
			if wire.Flags&avp.Vbit != 0 && len(b) >= 12 {
				a.Vendor = binary.BigEndian.Uint32(b[8:]) // the codec gave up before it
			}
			return avps, &Fault{InvalidAVPLength, fmt.Sprintf("AVP %d has an impossible length", a.Code), AVPs{a}}
		}
		a.Data = wire.Data.Serialize()
		avps = append(avps, a)
		b = b[min(wire.Len(), len(b)):]
	}
	return avps, nil
}
