package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/scscf"
	"github.com/imscore/imscore/test/internal/lab"
)

// operator is a core that phones reach at its host's IPv4 address.
type operator struct {
	*lab.Core
	host   netlabtest.Host
	domain string
}

func startOperator(t *testing.T, host netlabtest.Host, layout lab.Layout, domain, config string) operator {
	t.Helper()
	config = fmt.Sprintf("domain: %s\nlisten: [%s]\n%s", domain, host.IPv4, config)
	return operator{lab.StartCore(t, host.Namespace, layout, config), host, domain}
}

// subscribe adds a SIM, and returns a VoLTE phone for it that is still to be put on a host.
func (o operator) subscribe(msisdn string) ue.Config {
	imsi := "0010" + msisdn[1:]
	o.AddSIM(imsi, msisdn)
	return ue.Config{IMPI: imsi + "@" + o.domain, PCSCF: lab.SIP(o.host.IPv4), Preconditions: true}
}

// switchOn registers a phone over IPsec.
func switchOn(t *testing.T, host netlabtest.Host, config ue.Config) *ue.Phone {
	t.Helper()
	config.SIM, config.Local = ue.NewSIM(lab.Milenage()), host.IPv4
	config.IPsec = lab.Backend(t, host.Namespace, backend.ESP, host.IPv4)
	return lab.Registered(t, host.Namespace, config)
}

// ringUp places a call, and returns both ends once it rings.
func ringUp(t *testing.T, caller, callee *ue.Phone, target string) (out, in *ue.Call) {
	t.Helper()
	out, err := caller.Dial(target)
	lab.Must(t, err)
	lab.Must(t, out.Ringing(lab.Context(t)))
	in, err = callee.Incoming(lab.Context(t))
	lab.Must(t, err)
	return out, in
}

// putThrough is ringUp, answered.
func putThrough(t *testing.T, caller, callee *ue.Phone, target string) (out, in *ue.Call) {
	t.Helper()
	out, in = ringUp(t, caller, callee, target)
	lab.Must(t, in.Answer(lab.Context(t)))
	lab.Must(t, out.Established(lab.Context(t)))
	return out, in
}

// putDown ends a call from one end, and waits for the other.
func putDown(t *testing.T, by, other *ue.Call) {
	t.Helper()
	lab.Must(t, by.Hangup(lab.Context(t)))
	lab.Must(t, other.Ended(lab.Context(t)))
}

// noWait makes a phone take a step without waiting for its outcome.
func noWait() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// requestsIn returns the requests of one method that a call has received.
func requestsIn(call *ue.Call, method sip.Method) []*sip.Message {
	return slices.DeleteFunc(call.Received(), func(m *sip.Message) bool { return m.Method != method })
}

// callLedger is the "status ended_by" that each Call-ID must have in the call records.
type callLedger map[string]string

func (l callLedger) expect(call *ue.Call, end string) { l[call.Invite().CallID()] = end }

// audit stops the S-CSCF, so that no record is yet to come, and holds its file against the ledger.
func (o operator) audit(t *testing.T, want callLedger) map[string]scscf.CallRecord {
	t.Helper()
	lab.Eventually(t, "the calls to end", func() bool { return len(lab.List[scscf.Call](o.Core, "call")) == 0 })
	for _, command := range []string{"run", "scscf"} {
		if p := o.Processes[command]; p != nil && p.Stop() != 0 {
			t.Errorf("%s did not stop cleanly", command)
		}
	}
	text, err := os.ReadFile(filepath.Join(o.Data, "calls.jsonl"))
	lab.Must(t, err)
	records := map[string]scscf.CallRecord{}
	for line := range strings.Lines(string(text)) {
		var r scscf.CallRecord
		lab.Must(t, json.Unmarshal([]byte(line), &r))
		if _, twice := records[r.CallID]; twice || fmt.Sprintf("%d %s", r.Status, r.EndedBy) != want[r.CallID] {
			t.Errorf("want one record with %q, got %s", want[r.CallID], line)
		}
		records[r.CallID] = r
	}
	if len(records) != len(want) {
		t.Errorf("%d calls have a record, want %d:\n%s", len(records), len(want), text)
	}
	return records
}
