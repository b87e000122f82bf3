package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"testing"

	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/digest"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/test/internal/lab"
)

// trust trusts only the certificate that the core has made for itself.
func (l *accessLab) trust() *tls.Config {
	l.Helper()
	pem, err := os.ReadFile(filepath.Join(l.core.Data, "tls.pem"))
	lab.Must(l, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(pem)
	return &tls.Config{RootCAs: roots, ServerName: l.hosts[0].IPv4.String(), MinVersion: tls.VersionTLS12}
}

func (l *accessLab) onTLS(c *ue.Config) {
	c.IPsec, c.Transport, c.TLS, c.PCSCF = nil, sip.TLS, l.trust(), l.port(5061)
}

func TestTheSelfSignedCertificateIsPrivateAndSurvivesARestart(t *testing.T) {
	t.Parallel()
	l, _ := newHiddenLab(t, "")
	info, err := os.Stat(filepath.Join(l.core.Data, "tls.pem"))
	if lab.Must(t, err); info.Mode().Perm() != 0o600 {
		t.Errorf("the key's mode is %v", info.Mode())
	}
	first := l.trust()
	l.core.Processes["run"].Stop()
	l.core.Launch("run")
	l.core.AwaitReady()
	l.hiddenPhone(tls.Client(l.connect(0, 5061), first), sip.TLS, "10.0.0.5").register()
}

func TestATLSAssociationBelongsToItsConnection(t *testing.T) {
	t.Parallel()
	l, bob := newHiddenLab(t, "")
	raw := l.connect(40000, 5061)
	ann := l.hiddenPhone(tls.Client(raw, l.trust()), sip.TLS, "192.0.2.2:40000")
	refresh, _ := ann.register()
	ann.ping()
	ann.takeCall(bob)
	// The session vouches for a refresh that proves nothing new.
	ann.exchange(siptest.Edit(refresh, "CSeq: 3 REGISTER"), sip.StatusOK)

	inClear := l.hiddenPhone(l.connect(0, 5060), sip.TCP, ann.host)
	inClear.exchange(ann.newRequest(sip.IM, "tel:"+l.number(2)), sip.StatusForbidden)

	lab.Must(t, raw.Close())
	heir := l.hiddenPhone(tls.Client(l.connect(40000, 5061), l.trust()), sip.TLS, ann.host)
	heir.exchange(ann.newRequest(sip.IM, "tel:"+l.number(2)), sip.StatusForbidden)
	l.wantRefusal(bob.SendMessage(lab.Context(t), "ann", "for Ann alone"), sip.StatusTemporarilyUnavailable)
	heir.exchange(siptest.Edit(refresh, "CSeq: 4 REGISTER"), sip.StatusUnauthorized)
	heir.register()
	heir.takeCall(bob)
}

func TestASIMUsesAKAv2OverTLSAndAnotherConnectionMustProveItselfAgain(t *testing.T) {
	t.Parallel()
	l, bob := newHiddenLab(t, "")
	var refresh *sip.Message
	alice := l.registered(1, l.onTLS, func(c *ue.Config) {
		c.Edit = func(req *sip.Message, _ *transaction.Hop) {
			if req.Method == sip.Register {
				refresh = req.Clone()
			}
		}
	})
	if g, _ := alice.Registration(); g.Algorithm != digest.AKAv2SHA256 {
		t.Errorf("the algorithm is %s", g.Algorithm)
	}
	other := l.hiddenPhone(tls.Client(l.connect(0, 5061), l.trust()), sip.TLS, "192.0.2.2:5061")
	other.exchange(siptest.Edit(refresh, "CSeq: 99 REGISTER"), sip.StatusUnauthorized)
	l.deliver(alice, bob, "from TLS")
	l.deliver(bob, alice, "to TLS")
}
