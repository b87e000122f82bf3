package interop

import (
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/test/internal/lab"
)

// Kamailio checks each profile against the schema of TS 29.228 that it ships.
const cxSchema = "/usr/share/doc/kamailio/examples/ims/scscf/CxDataType_Rel8.xsd"

// kamailioSCSCF starts Kamailio as an S-CSCF that uses the HSS on its host.
func kamailioSCSCF(t *testing.T, host netlabtest.Host, addr netip.AddrPort) *lab.Process {
	t.Helper()
	if _, err := os.Stat(cxSchema); err != nil {
		testenv.Missing(t, "%v: run `make peers`", err)
	}
	values := map[string]string{"Domain": lab.Domain, "HSS": "127.0.0.1", "SCSCF": addr.String(), "Schema": cxSchema}
	return lab.Kamailio(t, host.Namespace, addr.Port(), render(t, "kamailio/scscf.cfg", values),
		map[string]string{"cdp.xml": render(t, "kamailio/cdp.xml", values)})
}

func TestKamailioSCSCFRegistersSIPpAgainstOurHSS(t *testing.T) {
	t.Parallel()
	for name, layout := range map[string]lab.Layout{"directly": {"hss"}, "behind our P-CSCF and I-CSCF": {"hss", "icscf", "pcscf"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hosts := netlabtest.Subnet(t, 2)
			core := lab.StartCore(t, hosts[0].Namespace, layout, `core: {scscfs: ["sip:127.0.0.1:6060"]}`,
				"--ipsec", "off", "--listen", hosts[0].IPv4.String())
			scscf, proxy := netip.MustParseAddrPort("127.0.0.1:6060"), lab.SIP(hosts[0].IPv4)
			if len(layout) == 1 {
				scscf = proxy
			}
			phone := sippSIM(core, "001010000000001", "+15550100001").at(hosts[1].Namespace, lab.SIP(hosts[1].IPv4), proxy)
			kamailio := kamailioSCSCF(t, hosts[0], scscf)
			assigned := func() bool {
				return strings.Contains(core.Run("subscriber", "show", phone.User), "sip:"+scscf.String())
			}

			phone.register(t, 200, 650, 950)
			kamailio.Await("SAA gave 1")
			if !assigned() {
				t.Error("the HSS does not name Kamailio as the S-CSCF")
			}
			phone.register(t, 200, 0)
			lab.Eventually(t, "the HSS to forget the S-CSCF", func() bool { return !assigned() })
		})
	}
}
