package e2e

import (
	"net/netip"
	"testing"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/test/internal/lab"
)

func TestTwoHSSsOnOneDatabaseActAsOne(t *testing.T) {
	t.Parallel()
	const imsi = "001010000000001"
	ns, local := netlabtest.Namespace(t), netip.MustParseAddr("127.0.0.1")
	config, _ := lab.Postgres(t)
	first := lab.StartCore(t, ns, lab.Layout{"hss"}, config+"admin: off")
	lab.StartCore(t, ns, lab.Layout{"hss"}, config+"admin: off\nhss: {port: 3869}")
	// The S-CSCF prefers the first HSS, and the I-CSCF knows only the second.
	serving := lab.StartCore(t, ns, lab.Layout{"scscf"}, config+"admin: off", "--hss", "127.0.0.1:3868", "--hss", "127.0.0.1:3869")
	lab.StartCore(t, ns, lab.Layout{"icscf", "pcscf"}, config+"admin: off\nipsec: off", "--hss", "127.0.0.1:3869", "--allow-aka-without-ipsec")
	first.AddSIM(imsi, "+15550100001")
	first.AddUser("alice")

	sim, alice := ue.NewSIM(lab.Milenage()), loopbackAlice(t, ns)
	bob := lab.Registered(t, ns, ue.Config{IMPI: imsi + "@" + lab.Domain, SIM: sim, PCSCF: lab.SIP(local), Local: local, AutoAnswer: true})
	lab.Must(t, alice.Register(lab.Context(t)))
	before := sim.SQN()

	first.Processes["hss"].Kill()
	serving.Processes["scscf"].Await("3869")
	call, err := alice.Call(lab.Context(t), "tel:+15550100001")
	lab.Must(t, err)
	lab.Must(t, call.Hangup(lab.Context(t)))
	lab.Must(t, bob.Deregister(lab.Context(t)))
	lab.Must(t, bob.Register(lab.Context(t)))
	if after := sim.SQN(); after <= before || after > before+2<<5 {
		t.Errorf("SQN %d follows %d", after, before)
	}

	// The command reaches no S-CSCF, so the HSS that is left sends the RTR.
	first.Run("subscriber", "remove", "alice")
	lab.Eventually(t, "only bob to be registered", func() bool { return len(lab.List[admin.Registration](serving, "registration")) == 1 })
}
