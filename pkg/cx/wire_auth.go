package cx

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/diameter"
	"github.com/imscore/imscore/pkg/digest"
)

// MAR and MAA (TS 29.229 6.1.7, 6.1.8).

// schemes maps names in lower case, since Kamailio writes "unknown".
var schemes = map[string]Scheme{
	"digest-akav1-md5":     SchemeAKAv1,
	"digest-akav2-sha-256": SchemeAKAv2,
	"sip digest":           SchemeDigest,
	"nass-bundled":         SchemeNASS,
	"early-ims-security":   SchemeGIBA,
	"unknown":              SchemeUnknown,
	// Kamailio's, from before the names were standard.
	"digest-akav2-md5": SchemeAKAv2,
	"digest-md5":       SchemeDigest,
	"digest":           SchemeDigest,
	"http_digest_md5":  SchemeDigest,
}

// readScheme leaves a name that it does not know for the receiver to refuse.
func readScheme(item *diameter.Reader) Scheme {
	name := item.Text(avpScheme)
	return cmp.Or(schemes[strings.ToLower(name)], Scheme(name))
}

// scheme names both versions of AKA alike (TS 29.229 6.3.9, note 1).
func (w *writer) scheme(s Scheme) {
	if s == SchemeAKAv2 {
		s = SchemeAKAv1
	}
	w.text(avpScheme, string(cmp.Or(s, SchemeUnknown)))
}

func (q MAR) write(w *writer) {
	w.text(diameter.UserName, q.IMPI)
	w.identities(q.IMPU)
	w.group(avpAuthDataItem, func(w *writer) {
		w.scheme(q.Scheme)
		if q.Resync != nil {
			w.add(avpAuthorization.Bytes(slices.Concat(q.Resync.RAND[:], q.Resync.AUTS[:])))
		}
	})
	w.number(avpNumberAuthItems, 1)
	w.text(avpServerName, q.ServerName)
}

func readMAR(r *diameter.Reader) MAR {
	r.Require(diameter.UserName, avpAuthDataItem, avpNumberAuthItems, avpServerName)
	item := r.Group(avpAuthDataItem)
	item.Require(avpScheme)
	q := MAR{
		Origin: readOrigin(r), IMPI: r.Text(diameter.UserName), IMPU: readIdentity(r),
		ServerName: r.Text(avpServerName), Scheme: readScheme(item),
	}
	if len(item.Bytes(avpAuthorization)) > 0 {
		q.Resync = new(Resync)
		readFixed(item, avpAuthorization, q.Resync.RAND[:], q.Resync.AUTS[:])
	}
	return q
}

// maa is an MAA with the identity that it must repeat (TS 29.228 table 6.3.4).
type maa struct {
	MAA
	impu string
}

func (a maa) write(w *writer) {
	w.result(Success)
	w.optionalText(diameter.UserName, a.IMPI)
	w.identities(a.impu)
	w.number(avpNumberAuthItems, 1)
	w.authData(a.MAA)
}

func (w *writer) authData(a MAA) {
	w.group(avpAuthDataItem, func(w *writer) {
		w.scheme(a.Scheme)
		switch v := a.Vector; a.Scheme {
		case SchemeAKAv1, SchemeAKAv2:
			w.add(avpAuthenticate.Bytes(slices.Concat(v.RAND[:], v.AUTN[:])), avpAuthorization.Bytes(v.XRES),
				avpCK.Bytes(v.CK[:]), avpIK.Bytes(v.IK[:]))
		case SchemeDigest:
			w.group(avpDigest, a.Digest.write)
		case SchemeNASS:
			w.text(avpLineIdentifier, a.LineIDs...)
		case SchemeGIBA:
			w.framedAddress(a.Address)
		}
	})
}

func readMAA(r *diameter.Reader) MAA {
	r.Require(avpAuthDataItem)
	items := slices.Collect(r.Groups(avpAuthDataItem))
	if len(items) == 0 {
		return MAA{}
	}
	// Vectors are to be used in order. PyHSS counts from 0, others from 1.
	item := slices.MinFunc(items, func(a, b *diameter.Reader) int {
		return cmp.Compare(a.Uint32(avpItemNumber), b.Uint32(avpItemNumber))
	})
	a := MAA{IMPI: r.Text(diameter.UserName), Scheme: readScheme(item)}
	if a.Scheme != SchemeAKAv2 && item.Has(avpIK) {
		a.Scheme = SchemeAKAv1 // PyHSS answers SIP Digest with a vector
	}
	switch a.Scheme {
	case SchemeAKAv1, SchemeAKAv2:
		a.Vector = readVector(item)
	case SchemeDigest:
		a.Digest = readDigest(item)
	case SchemeNASS:
		item.Require(avpLineIdentifier)
		a.LineIDs = item.Texts(avpLineIdentifier)
	case SchemeGIBA:
		a.Address = readFramedAddress(item)
	default:
		item.Require(avpScheme)
		item.Reject(avpScheme, item.Bytes(avpScheme), "names no scheme that Cx defines")
	}
	return a
}

func readVector(item *diameter.Reader) (v aka.Vector) {
	const minRES, maxRES = 4, 16 // TS 33.102 6.3.7
	item.Require(avpAuthenticate, avpAuthorization, avpCK, avpIK)
	readFixed(item, avpAuthenticate, v.RAND[:], v.AUTN[:])
	readFixed(item, avpCK, v.CK[:])
	readFixed(item, avpIK, v.IK[:])
	if v.XRES = item.Bytes(avpAuthorization); len(v.XRES) < minRES || len(v.XRES) > maxRES {
		item.Reject(avpAuthorization, nil, "is not 4 to 16 octets long")
	}
	return v
}

// readFixed spreads a value over parts, which it must fill exactly.
func readFixed(r *diameter.Reader, a diameter.Attribute, parts ...[]byte) {
	data, size := r.Bytes(a), 0
	for _, part := range parts {
		copy(part, data[min(size, len(data)):])
		size += len(part)
	}
	if len(data) != size {
		r.Reject(a, data, fmt.Sprintf("has %d octets in place of %d", len(data), size))
	}
}

// write puts the hash other than MD5 in the alternate AVPs (TS 29.228 table
// 6.3.7), unless it is the only one. The order of the AVPs keeps that of the hashes.
func (d DigestSecret) write(w *writer) {
	w.text(avpDigestRealm, d.Realm)
	w.text(avpDigestQOP, cmp.Or(d.QOP, "auth"))
	for _, h := range d.Hashes {
		algorithm, ha1 := avpDigestAlgorithm, avpDigestHA1
		if h.Algorithm != digest.MD5 && len(d.Hashes) > 1 {
			algorithm, ha1 = avpAlternateAlgorithm, avpAlternateHA1
		}
		w.text(algorithm, string(h.Algorithm))
		w.text(ha1, string(h.HA1))
	}
}

func readDigest(item *diameter.Reader) DigestSecret {
	item.Require(avpDigest)
	r := item.Group(avpDigest)
	r.Require(avpDigestRealm, avpDigestHA1)
	d := DigestSecret{Realm: r.Text(avpDigestRealm), QOP: cmp.Or(r.Text(avpDigestQOP), "auth")}
	for _, a := range r.AVPs {
		switch {
		case a.Is(avpDigestHA1):
			d.addHash(r, avpDigestAlgorithm, avpDigestHA1)
		case a.Is(avpAlternateHA1):
			d.addHash(r, avpAlternateAlgorithm, avpAlternateHA1)
		}
	}
	if len(d.Hashes) == 0 {
		r.Reject(avpDigestAlgorithm, r.Bytes(avpDigestAlgorithm), "is neither MD5 nor SHA-256")
	}
	return d
}

// addHash passes over an algorithm that we could not verify, or have already.
func (d *DigestSecret) addHash(r *diameter.Reader, algorithmAVP, ha1AVP diameter.Attribute) {
	algorithm, ok := digest.ParseAlgorithm(r.Text(algorithmAVP))
	if !ok || algorithm.IsAKA() || slices.ContainsFunc(d.Hashes, func(h DigestHash) bool { return h.Algorithm == algorithm }) {
		return
	}
	ha1 := strings.ToLower(r.Text(ha1AVP))
	if _, err := hex.DecodeString(ha1); err != nil || len(ha1) != len(algorithm.HA1("", "", "")) {
		r.Reject(ha1AVP, nil, "is no "+string(algorithm)+" hash in hex")
	}
	d.Hashes = append(d.Hashes, DigestHash{Algorithm: algorithm, HA1: digest.HA1(ha1)})
}

// framedAddress writes an IPv6 prefix after a reserved octet and its length (RFC 3162 2.3).
func (w *writer) framedAddress(p netip.Prefix) {
	switch {
	case p.Addr().Is4():
		w.add(avpFramedIP.Bytes(p.Addr().AsSlice()))
	case p.IsValid():
		w.add(avpFramedIPv6.Bytes(append([]byte{0, byte(p.Bits())}, p.Masked().Addr().AsSlice()...)))
	}
}

func readFramedAddress(item *diameter.Reader) netip.Prefix {
	if item.Has(avpFramedIP) || !item.Has(avpFramedIPv6) {
		var v4 [4]byte
		item.Require(avpFramedIP)
		readFixed(item, avpFramedIP, v4[:])
		return netip.PrefixFrom(netip.AddrFrom4(v4), 32)
	}
	var v6 [16]byte
	data := item.Bytes(avpFramedIPv6)
	// A prefix of no bits would let any address pass for the user.
	if len(data) < 2 || len(data) > 2+len(v6) || data[1] == 0 || int(data[1]) > 8*(len(data)-2) {
		item.Reject(avpFramedIPv6, data, "has a length that does not fit its prefix")
		return netip.Prefix{}
	}
	copy(v6[:], data[2:])
	return netip.PrefixFrom(netip.AddrFrom16(v6), int(data[1])).Masked()
}
