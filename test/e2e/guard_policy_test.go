package e2e

import (
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/test/internal/lab"
)

func TestTheOperatorOrdersTheAlgorithmsAndRequiresEncryption(t *testing.T) {
	t.Parallel()
	l := newAccessLab(t, 2, backend.ESP, backend.ESP, `
pcscf:
  security:
    algorithms: [hmac-sha-1-96/null, hmac-md5-96/des-ede3-cbc, null/aes-gcm]
    require_encryption: true
`)
	if set := l.inUse(l.registered(1)); set.Alg != "hmac-md5-96" || set.EAlg != "des-ede3-cbc" {
		t.Errorf("a phone that offers everything got %s/%s", set.Alg, set.EAlg)
	}
	for _, suite := range []ipsec.Suite{{Integrity: ipsec.HMACSHA1, Encryption: ipsec.NoEncryption}, {Integrity: ipsec.HMACSHA1, Encryption: ipsec.AESCBC}} {
		err := l.phone(2, func(c *ue.Config) { c.Suites = []ipsec.Suite{suite} }).Register(lab.Context(t))
		l.wantRefusal(err, sip.StatusSecurityAgreementRequired)
	}
	l.core.Processes["run"].Await("no-common-algorithm")
}

func TestAKAWithoutIPsecNeedsTheOperatorsLeave(t *testing.T) {
	t.Parallel()
	plain := func(c *ue.Config) { c.IPsec = nil }
	strict := newAccessLab(t, 1, backend.ESP, backend.ESP, "")
	err := strict.phone(1, plain).Register(lab.Context(t))
	if strict.wantRefusal(err, sip.StatusExtensionRequired); err == nil || !strings.Contains(err.Error(), "IPsec") {
		t.Errorf("the refusal does not name IPsec: %v", err)
	}

	l := newAccessLab(t, 2, backend.ESP, backend.ESP, "", "--allow-aka-without-ipsec")
	alice, bob := l.registered(1, plain), l.registered(2)
	l.deliver(alice, bob, "in clear")
	l.deliver(bob, alice, "under ESP")
	if sets := l.sets("temporary", "new", "old"); len(sets) != 1 || sets[0].IMPI != l.impi(2) {
		t.Errorf("the sets are %+v", sets)
	}
}
