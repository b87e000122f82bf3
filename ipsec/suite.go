package ipsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/imscore/imscore/pkg/aka"
)

// Integrity is a value of the alg parameter (TS 33.203 annex H).
type Integrity string

// Encryption is a value of the ealg parameter.
type Encryption string

// The algorithms. MD5 and 3DES have left the specification but not the phones.
const (
	HMACMD5     Integrity = "hmac-md5-96"
	HMACSHA1    Integrity = "hmac-sha-1-96"
	AESGMAC     Integrity = "aes-gmac"
	NoIntegrity Integrity = "null" // only with AESGCM, which brings its own

	NoEncryption Encryption = "null"
	AESCBC       Encryption = "aes-cbc"
	TripleDES    Encryption = "des-ede3-cbc"
	AESGCM       Encryption = "aes-gcm"
)

// Suite is a pair of algorithms.
type Suite struct {
	Integrity  Integrity
	Encryption Encryption
}

// Suites returns every supported pair, in the default order of preference.
func Suites() []Suite {
	return []Suite{
		{NoIntegrity, AESGCM},
		{HMACSHA1, AESCBC}, {HMACMD5, AESCBC},
		{HMACSHA1, TripleDES}, {HMACMD5, TripleDES},
		{AESGMAC, NoEncryption}, {HMACSHA1, NoEncryption}, {HMACMD5, NoEncryption},
	}
}

// ParseSuite reads the form "hmac-sha-1-96/aes-cbc".
func ParseSuite(text string) (Suite, error) {
	alg, ealg, _ := strings.Cut(strings.ToLower(text), "/")
	if s := (Suite{Integrity(alg), Encryption(ealg)}); slices.Contains(Suites(), s) {
		return s, nil
	}
	return Suite{}, fmt.Errorf("unknown algorithm pair %q: choose from %v", text, Suites())
}

func (s Suite) String() string { return string(s.Integrity) + "/" + string(s.Encryption) }

// Encrypts reports whether the suite hides the traffic.
func (s Suite) Encrypts() bool { return s.Encryption != NoEncryption }

// Keys are the keys that AKA agrees on.
type Keys struct{ CK, IK aka.Key }

// IntegrityKey expands IK (TS 33.203 annex I). For AES-GMAC it is the key and
// then the salt, as RFC 4543 lays them out.
func (s Suite) IntegrityKey(k Keys) []byte {
	switch s.Integrity {
	case HMACMD5:
		return k.IK[:]
	case HMACSHA1:
		return slices.Concat(k.IK[:], make([]byte, 4))
	case AESGMAC:
		return slices.Concat(k.IK[:], k.salt(0x58, "AES_GMAC_SALT"))
	case NoIntegrity:
	}
	return nil
}

// EncryptionKey expands CK. For AES-GCM it is the key and then the salt, as
// RFC 4106 lays them out.
func (s Suite) EncryptionKey(k Keys) []byte {
	switch s.Encryption {
	case AESCBC:
		return k.CK[:]
	case TripleDES:
		return slices.Concat(k.CK[:], k.CK[:8])
	case AESGCM:
		return slices.Concat(k.CK[:], k.salt(0x59, "AES_GCM_SALT"))
	case NoEncryption:
	}
	return nil
}

// salt is the last 32 bits of the KDF of TS 33.220 annex B.
func (k Keys) salt(fc byte, p0 string) []byte {
	kdf := hmac.New(sha256.New, slices.Concat(k.CK[:], k.IK[:]))
	kdf.Write(binary.BigEndian.AppendUint16(append([]byte{fc}, p0...), uint16(len(p0))))
	return kdf.Sum(nil)[sha256.Size-4:]
}
