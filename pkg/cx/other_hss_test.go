package cx

import (
	"bytes"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/internal/diametertest"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/diameter"
	"github.com/imscore/imscore/pkg/digest"
)

var success = diameter.Success.AVP()

func experimentalResult(code uint32) diameter.AVP {
	return diameter.ExperimentalResult.Group(diameter.VendorID.Uint32(10415), diameter.ExperimentalResultCode.Uint32(code))
}

// vectorItem is an item whose every octet is fill.
func vectorItem(scheme string, number uint32, fill byte) diameter.AVP {
	filled := func(n int) []byte { return bytes.Repeat([]byte{fill}, n) }
	return avpAuthDataItem.Group(avpItemNumber.Uint32(number), avpScheme.Text(scheme),
		avpAuthenticate.Bytes(filled(32)), avpAuthorization.Bytes(filled(8)), avpCK.Bytes(filled(16)), avpIK.Bytes(filled(16)))
}

// answers is a script that answers one request, and leaves it in asked.
func answers(hss *diametertest.Peer, command uint32, asked *diameter.Reader, avps ...diameter.AVP) func() {
	return func() {
		request := hss.Expect(command)
		if asked != nil {
			asked.AVPs = request.AVPs
		}
		hss.Answer(request, avps...)
	}
}

func TestOpen5GSGetsItsOwnRealmAndABareNetworkAndNamesNoServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		var uar diameter.Reader
		a, err := scripted(t, c.UserAuthorization, UAR{IMPI: impi, IMPU: impu, VisitedNetwork: `"ims.test"`}, answers(hss, 300, &uar, experimentalResult(2001)))
		wantEqual(t, err, nil)
		wantEqual(t, a, UAA{Result: FirstRegistration})
		wantEqual(t, uar.Text(diameter.DestinationRealm), "localdomain")
		wantEqual(t, uar.Text(avpVisitedNetwork), "ims.test")
	})
}

func TestOpen5GSIsAskedForSchemesByTheNamesItAccepts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		for _, row := range []struct {
			asked, got Scheme
			name       string
		}{
			{SchemeAKAv1, SchemeAKAv1, "Digest-AKAv1-MD5"}, {SchemeAKAv2, SchemeAKAv2, "Digest-AKAv1-MD5"}, {SchemeUnknown, SchemeAKAv1, "Unknown"},
		} {
			var mar diameter.Reader
			a, err := scripted(t, c.MultimediaAuth, MAR{Scheme: row.asked}, answers(hss, 303, &mar, success, vectorItem("Digest-AKAv1-MD5", 1, 7)))
			wantEqual(t, err, nil)
			wantEqual(t, a.Scheme, row.got)
			wantEqual(t, mar.Group(avpAuthDataItem).Text(avpScheme), row.name)
			wantEqual(t, mar.Uint32(avpNumberAuthItems), 1)
		}
		for code, want := range map[uint32]Result{5002: IdentitiesDontMatch, 5006: AuthSchemeNotSupported} {
			_, err := scripted(t, c.MultimediaAuth, MAR{Scheme: SchemeDigest}, answers(hss, 303, nil, experimentalResult(code)))
			wantEqual(t, err, error(want))
		}
	})
}

func TestOpen5GSProfileIsReadAndMayBeAbsent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		profile := `<?xml version="1.0" encoding="UTF-8"?><IMSSubscription><PrivateID>` + impi + `</PrivateID><ServiceProfile>
			<PublicIdentity><BarringIndication>1</BarringIndication><Identity>sip:` + impi + `</Identity><Extension></Extension></PublicIdentity>
			<PublicIdentity><Identity>tel:15550100</Identity><Extension/></PublicIdentity></ServiceProfile></IMSSubscription>`
		var sar diameter.Reader
		a, err := scripted(t, c.ServerAssignment, SAR{IMPI: impi, Type: Registration}, answers(hss, 301, &sar, success, avpUserData.Text(profile)))
		wantEqual(t, err, nil)
		wantEqual(t, sar.Bytes(avpDataAvailable), []byte{0, 0, 0, 0})
		wantEqual(t, a.Subscription.Profiles[0].Identities, []PublicIdentity{{URI: "sip:" + impi, Barred: true}, {URI: "tel:15550100"}})

		a, err = scripted(t, c.ServerAssignment, SAR{IMPUs: []string{impu}, Type: UnregisteredUser}, answers(hss, 301, nil, success))
		wantEqual(t, err, nil)
		wantEqual(t, a, SAA{})
	})
}

func TestOpen5GSLocationMissIsAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		_, err := scripted(t, c.LocationInfo, LIR{IMPU: impu}, answers(hss, 302, nil, experimentalResult(2004)))
		wantEqual(t, err, error(IdentityNotRegistered))
	})
}

func TestPyHSSSilenceTimesOutAndTheConnectionStays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		start := time.Now()
		_, err := scripted(t, c.LocationInfo, LIR{IMPU: impu}, func() {
			hss.Expect(302)
			hss.Answer(hss.Expect(diametertest.DWR), success)
		})
		wantEqual(t, errors.Is(err, diameter.ErrTimeout), true)
		wantEqual(t, time.Since(start), 5*time.Second)

		var lir diameter.Reader
		a, err := scripted(t, c.LocationInfo, LIR{IMPU: impu + ";user=phone"}, answers(hss, 302, &lir, success, avpServerName.Text(server)))
		wantEqual(t, err, nil)
		wantEqual(t, a.ServerName, server)
		wantEqual(t, lir.Text(avpPublicIdentity), impu) // it would not strip the parameter
	})
}

func TestPyHSSVectorsAreTakenFromItemZeroWhateverWasAsked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		for _, name := range []string{"Digest-AKAv1-MD5", "SIP Digest"} {
			a, err := scripted(t, c.MultimediaAuth, MAR{Scheme: SchemeDigest}, answers(hss, 303, nil, success, vectorItem(name, 1, 1), vectorItem(name, 0, 0)))
			wantEqual(t, err, nil)
			wantEqual(t, a, MAA{Scheme: SchemeAKAv1, Vector: aka.Vector{XRES: make([]byte, 8)}})
		}
	})
}

func TestPyHSSUnknownUserUnderTheWrongApplication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		for _, result := range []diameter.AVP{experimentalResult(5005), diameter.ResultCode.Uint32(5005)} {
			_, err := scripted(t, c.ServerAssignment, SAR{IMPI: impi}, func() {
				sar := hss.Expect(301)
				sar.Application = 16777217
				hss.Answer(sar, result)
			})
			wantEqual(t, err, error(UserUnknown))
		}
	})
}

func TestPyHSSProfileWithCommentsAndNestedExtensions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		profile := `<?xml version="1.0" encoding="UTF-8"?><!-- a template --><IMSSubscription><PrivateID>` + impi + `</PrivateID><ServiceProfile>
			<PublicIdentity><Identity>` + impu + `</Identity>
				<Extension><IdentityType>0</IdentityType><Extension><AliasIdentityGroupID>1</AliasIdentityGroupID></Extension></Extension>
			</PublicIdentity>` + criterionXML + `<Extension><Extension><Extension><Flag>1</Flag></Extension></Extension></Extension>
			</ServiceProfile></IMSSubscription>`
		a, err := scripted(t, c.ServerAssignment, SAR{IMPI: impi}, answers(hss, 301, nil, success, avpUserData.Text(profile)))
		wantEqual(t, err, nil)
		wantEqual(t, a.Subscription.Profiles[0].Identities, []PublicIdentity{{URI: impu, AliasGroup: "1"}})
		wantEqual(t, a.Subscription.Profiles[0].Criteria[0].Server.URI, "sip:as")
	})
}

func TestShortFormsOfAuthenticationDataAreRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		ha1 := strings.Repeat("ab", 16)
		a, err := scripted(t, c.MultimediaAuth, MAR{}, answers(hss, 303, nil, success, avpAuthDataItem.Group(avpScheme.Text("SIP Digest"), avpDigest.Group(
			avpDigestRealm.Text("r"), avpDigestHA1.Text(strings.ToUpper(ha1)), avpAlternateAlgorithm.Text("SHA-512-256"), avpAlternateHA1.Text(ha1+ha1)))))
		wantEqual(t, err, nil)
		wantEqual(t, a.Digest, DigestSecret{Realm: "r", QOP: "auth", Hashes: []DigestHash{{digest.MD5, digest.HA1(ha1)}}})

		a, err = scripted(t, c.MultimediaAuth, MAR{}, answers(hss, 303, nil, success,
			avpAuthDataItem.Group(avpScheme.Text("Early-IMS-Security"), avpFramedIPv6.Bytes([]byte{0, 32, 0x20, 0x01, 0x0d, 0xb8}))))
		wantEqual(t, err, nil)
		wantEqual(t, a.Address, netip.MustParsePrefix("2001:db8::/32"))
	})
}

func TestUnusableAnswerIsAnErrorThatShowsNoSecret(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, hss := scriptedHSS(t)
		item := func(scheme Scheme, avps ...diameter.AVP) diameter.AVPs {
			return diameter.AVPs{success, avpAuthDataItem.Group(append(avps, avpScheme.Text(string(scheme)))...)}
		}
		for want, avps := range map[string]diameter.AVPs{
			"Result-Code is missing":        nil,
			"SIP-Auth-Data-Item is missing": {success},
			"Confidentiality-Key has 6 octets in place of 16": item(SchemeAKAv1,
				avpAuthenticate.Bytes(make([]byte, 32)), avpAuthorization.Text("secret"), avpCK.Text("secret"), avpIK.Text("secret")),
			"Digest-HA1 is no MD5 hash":       item(SchemeDigest, avpDigest.Group(avpDigestRealm.Text("r"), avpDigestHA1.Text("secret"))),
			"Line-Identifier is missing":      item(SchemeNASS),
			"Framed-IP-Address is missing":    item(SchemeGIBA),
			"Framed-IPv6-Prefix has a length": item(SchemeGIBA, avpFramedIPv6.Bytes([]byte{0, 0})),
			"names no scheme that Cx defines": item("Kerberos"),
		} {
			_, err := scripted(t, c.MultimediaAuth, MAR{}, answers(hss, 303, nil, avps...))
			if _, isResult := errors.AsType[Result](err); err == nil || isResult || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	})
}
