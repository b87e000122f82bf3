package ue

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/digest"
	"github.com/imscore/imscore/pkg/sip"
)

// credentials is the answer to one challenge.
type credentials struct {
	username, realm, opaque string
	exchange                digest.Exchange
	count                   uint32
	ha1                     digest.HA1 // empty makes an empty response
	auts                    *aka.AUTS
	keys                    ipsec.Keys
}

// challengeIn returns the first challenge in a header that the phone can
// answer (RFC 8760 2.4), with credentials that still lack their secret.
func (c *Config) challengeIn(resp *sip.Message, h sip.Header) (*credentials, sip.Auth, error) {
	var offered []string
	for line := range resp.Lines(h) {
		challenge, err := sip.ParseAuth(line)
		if err != nil || !challenge.IsDigest() {
			continue
		}
		algorithm, known := digest.ParseAlgorithm(challenge.Get("algorithm"))
		if !known || algorithm.IsAKA() && c.SIM == nil || !algorithm.IsAKA() && c.Password == "" {
			offered = append(offered, cmp.Or(challenge.Get("algorithm"), string(digest.MD5)))
			continue
		}
		return &credentials{
			username: c.IMPI, realm: challenge.Get("realm"), opaque: challenge.Get("opaque"),
			exchange: digest.Exchange{Algorithm: algorithm, Nonce: challenge.Get("nonce"), QOP: chooseQOP(challenge.Get("qop"))},
		}, challenge, nil
	}
	if offered == nil {
		return nil, sip.Auth{}, fmt.Errorf("the %d has no digest challenge", resp.Status)
	}
	return nil, sip.Auth{}, fmt.Errorf("the network challenges with %s, for which the phone has no secret", strings.Join(offered, " and "))
}

func chooseQOP(offered string) (qop string) {
	for option := range strings.SplitSeq(strings.ToLower(offered), ",") {
		if option = strings.TrimSpace(option); option == "auth" || option == "auth-int" && qop == "" {
			qop = option
		}
	}
	return qop
}

// unlock gives the credentials their secret. After [ErrMAC] they are still fit
// to send: their empty response tells the network (TS 24.229 5.1.1.5.3).
func (cr *credentials) unlock(c *Config) error {
	algorithm, password := cr.exchange.Algorithm, c.Password
	if algorithm.IsAKA() {
		rand, autn, err := aka.ParseNonce(cr.exchange.Nonce)
		if err != nil {
			return fmt.Errorf("bad AKA challenge: %w", err)
		}
		var d aka.Derived
		if d, cr.auts, err = c.SIM.authenticate(rand, autn); err != nil {
			return err
		}
		if cr.auts == nil { // AUTS goes with an empty password (RFC 3310 3.4)
			password, cr.keys = algorithm.AKAPassword(d.RES, d.IK, d.CK), ipsec.Keys{CK: d.CK, IK: d.IK}
		}
	}
	cr.ha1 = algorithm.HA1(cr.username, cr.realm, password)
	return nil
}

// header returns the credentials for a request. A password counts each use of
// its nonce; AKA repeats its last response (TS 24.229 5.1.1.4.2).
func (cr *credentials) header(req *sip.Message) string {
	e := &cr.exchange
	if cr.count == 0 || !e.Algorithm.IsAKA() {
		cr.count++
		e.Method, e.URI, e.Body = req.Method, req.RequestURI.String(), req.Body()
		e.NonceCount, e.CNonce = fmt.Sprintf("%08x", cr.count), sip.NewToken()
	}
	var response string
	if cr.ha1 != "" {
		response = e.Response(cr.ha1)
	}
	auth := sip.Auth{Scheme: "Digest"}
	auth.Set("username", cr.username)
	auth.Set("realm", cr.realm)
	auth.Set("uri", e.URI)
	auth.Set("nonce", e.Nonce)
	auth.Set("response", response)
	if e.Algorithm != "" {
		auth.SetToken("algorithm", string(e.Algorithm))
	}
	if e.QOP != "" && response != "" {
		auth.SetToken("qop", e.QOP)
		auth.SetToken("nc", e.NonceCount)
		auth.Set("cnonce", e.CNonce)
	}
	if cr.opaque != "" {
		auth.Set("opaque", cr.opaque)
	}
	if cr.auts != nil {
		auth.Set("auts", base64.StdEncoding.EncodeToString(cr.auts[:]))
	}
	return auth.String()
}

// blankCredentials names the user before any challenge (TS 24.229 5.1.1.2.2,
// 5.1.1.2.3). It is nil for a phone with no secret.
func (c *Config) blankCredentials() *credentials {
	blank := &credentials{username: c.IMPI, realm: c.Domain}
	switch {
	case c.SIM != nil && c.Transport == sip.TLS:
		blank.exchange.Algorithm = digest.AKAv2SHA256
	case c.SIM != nil:
		blank.exchange.Algorithm = digest.AKAv1MD5
	case c.Password == "":
		return nil
	}
	return blank
}

// confirm checks the network's proof in a 2xx, and takes its next nonce (RFC 7616 3.5).
func (cr *credentials) confirm(resp *sip.Message) error {
	if cr == nil || cr.ha1 == "" || !resp.Has(sip.HAuthenticationInfo) {
		return nil
	}
	info, err := sip.ParseAuthInfo(resp.Get(sip.HAuthenticationInfo))
	if err != nil {
		return fmt.Errorf("bad Authentication-Info: %w", err)
	}
	if proof, ok := info.Lookup("rspauth"); ok && !strings.EqualFold(proof, cr.exchange.ResponseAuth(cr.ha1)) {
		return errors.New("the network's rspauth is wrong: it does not know the secret")
	}
	if next := info.Get("nextnonce"); next != "" && next != cr.exchange.Nonce && !cr.exchange.Algorithm.IsAKA() {
		cr.exchange.Nonce, cr.count = next, 0
	}
	return nil
}
