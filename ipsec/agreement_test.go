package ipsec_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/aka"
)

func parse(values ...string) ipsec.Mechanisms { return ipsec.ParseMechanisms(values) }

const numbers = ";spi-c=1001;spi-s=1002;port-c=7001;port-s=7002"

func TestListsCompareByMeaningAndOrder(t *testing.T) {
	const a, b = "ipsec-3gpp;q=0.5;alg=hmac-md5-96" + numbers, "tls;q=0.1"
	want := parse(a, b).Canonical()
	same := `IPSEC-3GPP ; port-s = 7002;ALG=HMAC-MD5-96;prot=esp;mod=trans;ealg="null";spi-c=0000001001;spi-s=1002;port-c=7001;q=0.500`
	if parse(same, b).Canonical() != want {
		t.Errorf("%s differs", same)
	}
	for _, other := range [][]string{{b, a}, {a}, {a + ";x", b}, {a + ";ealg=aes-cbc", b}, {strings.Replace(a, "1002", "1003", 1), b}} {
		if parse(other...).Canonical() == want {
			t.Errorf("%q is the same", other)
		}
	}
}

func TestOurPreferenceDecidesAmongAllOffers(t *testing.T) {
	offers, err := parse(
		"digest", "ipsec-3gpp;alg=hmac-sha-1-96;ealg=aes-cbc;mod=UDP-enc-tun"+numbers, "ipsec-3gpp;q=0.9;alg=hmac-md5-96"+numbers,
		"ipsec-3gpp;q=0.1;alg=hmac-md5-96;ealg=aes-cbc"+numbers, "ipsec-3gpp;alg=future"+numbers).Offers()
	chosen, ok := ipsec.Choose(ipsec.Suites(), offers)
	if want := "ipsec-3gpp;prot=esp;mod=trans" + numbers + ";alg=hmac-md5-96;ealg=aes-cbc"; err != nil || !ok || chosen.Format(0) != want {
		t.Errorf("chose %s, %v", chosen.Format(0), err)
	}
}

func TestAnUnusableOfferNamesItsFault(t *testing.T) {
	for value, want := range map[string]string{
		"ipsec-3gpp" + numbers:                             "alg is missing",
		"ipsec-3gpp;alg=a;prot=ah" + numbers:               "not ESP",
		"ipsec-3gpp;alg=a" + numbers + ";port-c=70000":     "port-c",
		"ipsec-3gpp;alg=a" + numbers + ";spi-s=4294967296": "spi-s",
		"ipsec-3gpp;alg=a" + numbers + ";spi-s=1001":       "both 1001",
	} {
		if _, err := parse(value).Offers(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", value, err)
		}
	}
}

// The salts are from openssl dgst -sha256 -mac HMAC over the strings of annex I.
func TestKeysExpandAsAnnexISays(t *testing.T) {
	keys := ipsec.Keys{CK: aka.Key([]byte("0123456789abcdef")), IK: aka.Key([]byte("ghijklmnopqrstuv"))}
	const ck, ik = "30313233343536373839616263646566", "6768696a6b6c6d6e6f70717273747576"
	for name, want := range map[string]string{
		"hmac-md5-96/des-ede3-cbc": ik + " " + ck + ck[:16],
		"hmac-sha-1-96/aes-cbc":    ik + "00000000 " + ck,
		"aes-gmac/null":            ik + "c94eda34 ",
		"null/aes-gcm":             " " + ck + "ec7be176",
	} {
		suite, err := ipsec.ParseSuite(name)
		if got := fmt.Sprintf("%x %x", suite.IntegrityKey(keys), suite.EncryptionKey(keys)); err != nil || got != want {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
	if _, err := ipsec.ParseSuite("null/null"); err == nil {
		t.Error("a suite with no protection was accepted")
	}
}
