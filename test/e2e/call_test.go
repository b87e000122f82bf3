package e2e

import (
	"testing"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/scscf"
	"github.com/imscore/imscore/test/internal/lab"
)

func TestTwoPhonesRegisterOverIPsecAndCallEachOther(t *testing.T) {
	t.Parallel()
	lab.BothWays(t, func(t *testing.T, layout lab.Layout) {
		hosts, ctx := netlabtest.Subnet(t, 3), lab.Context(t)
		core := lab.StartCore(t, hosts[0].Namespace, layout, "", "--listen", hosts[0].IPv4.String())
		phone := func(host netlabtest.Host, imsi, msisdn string) *ue.Phone {
			core.AddSIM(imsi, msisdn)
			return lab.Registered(t, host.Namespace, ue.Config{
				IMPI: imsi + "@" + lab.Domain, SIM: ue.NewSIM(lab.Milenage()), AutoAnswer: true,
				PCSCF: lab.SIP(hosts[0].IPv4), Local: host.IPv4, IPsec: lab.Backend(t, host.Namespace, backend.ESP, host.IPv4),
			})
		}
		alice, bob := phone(hosts[1], "001010000000001", "+15550100001"), phone(hosts[2], "001010000000002", "+15550100002")

		call, err := alice.Call(ctx, "tel:+15550100002")
		lab.Must(t, err)
		if calls := lab.List[scscf.Call](core, "call"); len(calls) != 1 || calls[0].Caller != "sip:+15550100001@"+lab.Domain {
			t.Errorf("the calls are %+v", calls)
		}
		lab.Must(t, call.Hangup(ctx))
		sets := lab.List[admin.SASet](core, "sa")
		if len(sets) != 2 || sets[0].Traffic.PacketsIn == 0 || sets[1].Traffic.PacketsOut == 0 {
			t.Errorf("the SA sets are %+v", sets)
		}
		lab.Must(t, alice.Deregister(ctx))
		lab.Must(t, bob.Deregister(ctx))
		if left := lab.List[admin.Registration](core, "registration"); len(left) != 0 {
			t.Errorf("still registered: %+v", left)
		}
	})
}
