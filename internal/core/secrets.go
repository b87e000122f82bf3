package core

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"
)

// The files that the core makes in the data directory on first use.
const (
	secretFile = "secret"
	tlsFile    = "tls.pem"
)

// keep returns the content of a file in the data directory, which create makes
// if it is absent. Of processes that race, one wins and all read its file.
func (c *Core) keep(name string, create func() ([]byte, error)) ([]byte, error) {
	if c.config.Data == "" {
		return create()
	}
	path := filepath.Join(c.config.Data, name)
	content, err := os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return content, err
	}
	if content, err = create(); err != nil {
		return nil, err
	}
	draft, err := os.CreateTemp(c.config.Data, name+".*")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	_, err = draft.Write(content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return nil, err
	}
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return os.ReadFile(path)
}

// loadSecret reads what keeps flow tokens and GRUUs the same across restarts.
func (c *Core) loadSecret() (err error) {
	c.secret, err = c.keep(secretFile, func() ([]byte, error) { return []byte(rand.Text() + "\n"), nil })
	if err == nil && len(c.secret) < 16 {
		err = fmt.Errorf("%s is too short; delete it to have a new one made", filepath.Join(c.config.Data, secretFile))
	}
	return err
}

func (c *Core) secretFor(purpose string) []byte {
	mac := hmac.New(sha256.New, c.secret)
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

func (c *Core) tlsConfig(addrs []netip.Addr, aliases []string) (*tls.Config, error) {
	settings := c.config.PCSCF.TLS
	var pair tls.Certificate
	var err error
	switch {
	case (settings.Certificate == "") != (settings.Key == ""):
		err = errors.New("pcscf.tls.certificate and pcscf.tls.key go together")
	case settings.Certificate != "":
		pair, err = tls.LoadX509KeyPair(settings.Certificate, settings.Key)
	default:
		names := append([]string{string(c.config.Domain), "pcscf." + string(c.config.Domain)}, aliases...)
		var both []byte
		if both, err = c.keep(tlsFile, func() ([]byte, error) { return selfSigned(names, addrs) }); err == nil {
			pair, err = tls.X509KeyPair(both, both)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot load the TLS certificate: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}

// selfSigned returns a certificate and its key in PEM.
func selfSigned(names []string, addrs []netip.Addr) ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: names[0]}, DNSNames: names,
		IPAddresses: convert(addrs, func(a netip.Addr) net.IP { return a.AsSlice() }),
		NotBefore:   time.Now().AddDate(0, 0, -1), NotAfter: time.Now().AddDate(10, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	both := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	return append(both, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...), nil
}
