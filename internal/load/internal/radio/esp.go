package radio

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"slices"

	"github.com/imscore/imscore/ipsec"
)

const (
	espHeader      = 8
	gcmIV, gcmTag  = 8, 16 // RFC 4106
	cbcIV, hmacICV = aes.BlockSize, 12
)

// Suites returns the pairs of algorithms that a [Backend] has.
func Suites() []ipsec.Suite {
	return []ipsec.Suite{{Integrity: ipsec.NoIntegrity, Encryption: ipsec.AESGCM}, {Integrity: ipsec.HMACSHA1, Encryption: ipsec.AESCBC}}
}

// seal builds an ESP packet (RFC 4303 2). Keys are expanded for each packet: a
// phone sends few, and a key schedule is larger than its set.
func seal(s *ipsec.Set, spi ipsec.SPI, sequence uint32, protocol byte, payload []byte) []byte {
	padding := -(len(payload) + 2) & (aes.BlockSize - 1)
	for i := range padding {
		payload = append(payload, byte(i+1))
	}
	payload = append(payload, byte(padding), protocol)
	packet := make([]byte, espHeader+cbcIV, espHeader+cbcIV+len(payload)+gcmTag)
	be.PutUint32(packet, uint32(spi))
	be.PutUint32(packet[4:], sequence)
	_, _ = rand.Read(packet[espHeader:]) // never fails
	if s.Suite.Encryption == ipsec.AESGCM {
		aead, nonce := gcm(s, packet)
		return aead.Seal(packet[:espHeader+gcmIV], nonce, payload, packet[:espHeader])
	}
	cipher.NewCBCEncrypter(block(s), packet[espHeader:]).CryptBlocks(payload, payload)
	packet = append(packet, payload...)
	return append(packet, icv(s, packet)...)
}

// open returns no payload for a packet that is not genuine.
func open(s *ipsec.Set, packet []byte) (protocol byte, payload []byte) {
	switch size := len(packet) - espHeader - cbcIV - hmacICV; {
	case size < 0:
	case s.Suite.Encryption == ipsec.AESGCM:
		aead, nonce := gcm(s, packet)
		sealed := packet[espHeader+gcmIV:]
		payload, _ = aead.Open(sealed[:0], nonce, sealed, packet[:espHeader]) // nil on failure
	case size%aes.BlockSize == 0 && hmac.Equal(icv(s, packet[:len(packet)-hmacICV]), packet[len(packet)-hmacICV:]):
		payload = packet[espHeader+cbcIV:][:size]
		cipher.NewCBCDecrypter(block(s), packet[espHeader:][:cbcIV]).CryptBlocks(payload, payload)
	}
	end := len(payload) - 2
	if end < 0 || int(payload[end]) > end {
		return 0, nil
	}
	return payload[end+1], payload[:end-int(payload[end])]
}

func block(s *ipsec.Set) cipher.Block {
	b, _ := aes.NewCipher(s.Keys.CK[:]) // CK has the size of a key
	return b
}

func gcm(s *ipsec.Set, packet []byte) (aead cipher.AEAD, nonce []byte) {
	aead, _ = cipher.NewGCM(block(s)) // AES has the block size of GCM
	salt := s.Suite.EncryptionKey(s.Keys)[len(s.Keys.CK):]
	return aead, slices.Concat(salt, packet[espHeader:][:gcmIV])
}

func icv(s *ipsec.Set, covered []byte) []byte {
	mac := hmac.New(sha1.New, s.Suite.IntegrityKey(s.Keys))
	mac.Write(covered)
	return mac.Sum(nil)[:hmacICV]
}
