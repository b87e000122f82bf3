package packet

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha1"
	"encoding/binary"
	"hash"

	"github.com/imscore/imscore/ipsec"
)

// transform is the cryptography of a suite. It works in place on a whole packet.
type transform interface {
	// seal fills in the IV, encrypts, and appends the ICV. unique never repeats under one key.
	seal(packet []byte, unique uint64) []byte
	open(packet []byte) bool
}

// layout is the sizes of a suite's fields. The body is a multiple of block, a power of two.
type layout struct{ iv, block, icv int }

const (
	alignment = 4 // RFC 4303 2.4
	hmacSize  = 12
	gcmKey    = 16
	gcmSalt   = 4
	gcmIV     = 8
	gcmICV    = 16
)

func newTransform(suite ipsec.Suite, keys ipsec.Keys) (transform, layout) {
	integrity, encryption := suite.IntegrityKey(keys), suite.EncryptionKey(keys)
	digest := sha1.New
	switch suite.Integrity {
	case ipsec.NoIntegrity:
		return newGCM(encryption, true), layout{gcmIV, alignment, gcmICV}
	case ipsec.AESGMAC:
		return newGCM(integrity, false), layout{gcmIV, alignment, gcmICV}
	case ipsec.HMACMD5:
		digest = md5.New
	}
	t := &cbcHMAC{mac: hmac.New(digest, integrity)}
	switch suite.Encryption {
	case ipsec.AESCBC:
		t.block = must(aes.NewCipher(encryption))
	case ipsec.TripleDES:
		t.block = must(des.NewTripleDESCipher(encryption))
	default:
		return t, layout{0, alignment, hmacSize}
	}
	return t, layout{t.block.BlockSize(), t.block.BlockSize(), hmacSize}
}

// must is for constructors that fail only on a wrong key size, which the suite rules out.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// cbcHMAC is HMAC-96 (RFC 2403, RFC 2404) over CBC (RFC 3602, RFC 2451) or over clear text.
type cbcHMAC struct {
	mac                  hash.Hash
	sum                  [sha1.Size]byte
	block                cipher.Block // nil for null encryption
	encrypter, decrypter cipher.BlockMode
}

func (t *cbcHMAC) seal(packet []byte, _ uint64) []byte {
	if t.block != nil {
		iv, body := t.split(packet)
		_, _ = rand.Read(iv) // never fails
		t.restart(&t.encrypter, cipher.NewCBCEncrypter, iv).CryptBlocks(body, body)
	}
	return append(packet, t.icv(packet)...)
}

func (t *cbcHMAC) open(packet []byte) bool {
	end := len(packet) - hmacSize
	if !hmac.Equal(packet[end:], t.icv(packet[:end])) {
		return false
	}
	if t.block != nil {
		iv, body := t.split(packet[:end])
		t.restart(&t.decrypter, cipher.NewCBCDecrypter, iv).CryptBlocks(body, body)
	}
	return true
}

func (t *cbcHMAC) split(packet []byte) (iv, body []byte) {
	start := headerSize + t.block.BlockSize()
	return packet[headerSize:start], packet[start:]
}

// restart reuses a mode as crypto/tls does, since a new one copies the key schedule.
func (t *cbcHMAC) restart(mode *cipher.BlockMode, create func(cipher.Block, []byte) cipher.BlockMode, iv []byte) cipher.BlockMode {
	if reusable, ok := (*mode).(interface{ SetIV([]byte) }); ok {
		reusable.SetIV(iv)
	} else {
		*mode = create(t.block, iv)
	}
	return *mode
}

func (t *cbcHMAC) icv(covered []byte) []byte {
	t.mac.Reset()
	t.mac.Write(covered)
	return t.mac.Sum(t.sum[:0])[:hmacSize]
}

// gcm is AES-GCM (RFC 4106) or, when it does not encrypt, AES-GMAC (RFC 4543).
type gcm struct {
	aead     cipher.AEAD
	nonce    [gcmSalt + gcmIV]byte
	encrypts bool
}

func newGCM(keyAndSalt []byte, encrypts bool) *gcm {
	t := &gcm{aead: must(cipher.NewGCM(must(aes.NewCipher(keyAndSalt[:gcmKey])))), encrypts: encrypts}
	copy(t.nonce[:], keyAndSalt[gcmKey:])
	return t
}

const gcmBody = headerSize + gcmIV

func (t *gcm) seal(packet []byte, unique uint64) []byte {
	binary.BigEndian.PutUint64(packet[headerSize:], unique)
	copy(t.nonce[gcmSalt:], packet[headerSize:gcmBody])
	if t.encrypts {
		t.aead.Seal(packet[gcmBody:gcmBody], t.nonce[:], packet[gcmBody:], packet[:headerSize])
	} else {
		t.aead.Seal(packet[len(packet):], t.nonce[:], nil, packet)
	}
	return packet[:len(packet)+gcmICV]
}

func (t *gcm) open(packet []byte) bool {
	copy(t.nonce[gcmSalt:], packet[headerSize:gcmBody])
	var err error
	if end := len(packet) - gcmICV; t.encrypts {
		_, err = t.aead.Open(packet[gcmBody:gcmBody], t.nonce[:], packet[gcmBody:], packet[:headerSize])
	} else {
		_, err = t.aead.Open(nil, t.nonce[:], packet[end:], packet[:end])
	}
	return err == nil
}
