package interop

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"maps"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/siptest"
	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/transaction"
	"github.com/imscore/imscore/test/internal/lab"
)

const everySchemeConfig = `
core:
  peers: [{net: 127.0.0.1/32, nass: true}, {net: 127.0.0.9/32, trusted_node: true}]
pcscf:
  access_networks:
    - {net: 192.0.2.4/32, type: 3GPP-E-UTRAN-FDD}
    - {net: 192.0.2.5/32, type: ADSL, params: {dsl-location: line-7}}
scscf:
  registration: {giba: true}
`

// plantedRemark shows that tshark's remarks reach the test.
const plantedRemark = "Unrecognised SIP header (planted)"

// Each line must describe some frame: every field has a value that holds the
// text. Fields begin with "sip." or "diameter.", unless they name a protocol.
var (
	wantedCx = []string{
		"cmd.code=257|Result-Code=2001",
		"cmd.code=300|Experimental-Result-Code=2001",
		"cmd.code=300|Experimental-Result-Code=2002|Server-Name=sip:",
		"cmd.code=301|Server-Assignment-Type=1",
		"cmd.code=301|Server-Assignment-Type=5",
		"cmd.code=301|Result-Code=2001|xml.cdata=tel:+15550100001",
		"cmd.code=302|Result-Code=2001|Server-Name=sip:",
		"cmd.code=303|Result-Code=2001|3GPP-SIP-Authentication-Scheme=Digest-AKAv1-MD5|Confidentiality-Key=|Integrity-Key=",
		"cmd.code=303|flags.request=1|User-Name=001010000000002|3GPP-SIP-Authorization=",
		"cmd.code=303|Result-Code=2001|User-Name=001010000000003|3GPP-SIP-Authentication-Scheme=Digest-AKAv1-MD5", // also for AKAv2
		"cmd.code=303|Result-Code=2001|3GPP-SIP-Authentication-Scheme=SIP Digest|Digest-Realm=" + lab.Domain,
		"cmd.code=303|Result-Code=2001|3GPP-SIP-Authentication-Scheme=Early-IMS-Security|Framed-IP-Address.IPv4=192.0.2.4",
		"cmd.code=303|Result-Code=2001|3GPP-SIP-Authentication-Scheme=NASS-Bundled",
		"cmd.code=301|User-Name=trusted@",
		"cmd.code=304|Reason-Code=0",
		"cmd.code=304|Result-Code=2001",
	}
	wantedSIP = []string{
		"Status-Code=401|auth.algorithm=AKAv1-MD5|auth.ck=\"|auth.ik=\"",
		"Status-Code=401|sec_mechanism=ipsec-3gpp",
		"Method=REGISTER|to.user=001010000000001|Authorization=integrity-protected=\"yes\"",
		"Method=REGISTER|to.user=001010000000002|auth.auts=\"",
		"Status-Code=401|to.user=001010000000003|auth.algorithm=AKAv2-SHA-256",
		"Method=REGISTER|to.user=001010000000003|Authorization=tls-connected",
		"Status-Code=401|to.user=md5|auth.algorithm=MD5",
		"Status-Code=200|to.user=md5|auth.rspauth=\"",
		"Status-Code=401|to.user=sha256|auth.algorithm=SHA-256",
		"Method=REGISTER|to.user=tls|Authorization=tls-pending",
		"Method=REGISTER|to.user=nass|P-Access-Network-Info=dsl-location",
		"Method=REGISTER|to.user=trusted|Authorization=auth-done",
		"Method=SUBSCRIBE|Event=reg",
		"Method=NOTIFY|Event=reg|reginfo.registration.contact.state=active",
		"Method=NOTIFY|Event=reg|reginfo.registration.contact.state=terminated",
		"Method=INVITE|P-Asserted-Identity=+15550100001|sdp.media.media=audio",
		"Status-Code=183", "Method=PRACK", "Method=UPDATE", "Status-Code=180", "Method=ACK",
		"Status-Code=200|CSeq.method=INVITE", "Status-Code=200|CSeq.method=BYE",
	}
)

func TestTsharkDecodesEverySchemeWithNothingMalformed(t *testing.T) {
	t.Parallel()
	testenv.Peer(t, "tshark")
	hosts := netlabtest.Subnet(t, 5)
	stop := record(t, netlab.Link{Namespace: hosts[0].Namespace, Name: "lo"}, hosts[0].Link)
	core := lab.StartCore(t, hosts[0].Namespace, lab.Apart, everySchemeConfig, "--listen", hosts[0].IPv4.String())
	users := slices.Concat(playIPsec(t, core, hosts), playOtherSchemes(t, core, hosts), playTrustedNode(t, core, hosts[0]))

	wanted := []pattern{{"_ws.expert.message": plantedRemark}}
	for _, line := range wantedCx {
		wanted = append(wanted, patternOf("diameter.", line))
	}
	for _, line := range wantedSIP {
		wanted = append(wanted, patternOf("sip.", line))
	}
	for _, user := range users {
		wanted = append(wanted, patternOf("sip.", "Status-Code=200|CSeq.method=REGISTER|to.user="+user))
	}
	frames := dissect(t, stop(), wanted)
	for _, p := range wanted {
		if !slices.ContainsFunc(frames, p.matches) {
			t.Errorf("no frame has %v", p)
		}
	}
	for _, f := range frames {
		if complaints := f.complaints(); len(complaints) > 0 {
			t.Errorf("%s: %q", f["_ws.col.Info"], complaints)
		}
	}
}

// playIPsec runs AKAv1, once with a resynchronisation, the reg event and a call.
func playIPsec(t *testing.T, core *lab.Core, hosts []netlabtest.Host) (users []string) {
	ctx := lab.Context(t)
	phone := func(host netlabtest.Host, imsi, msisdn string, sim *ue.SIM) *ue.Phone {
		core.AddSIM(imsi, msisdn)
		users = append(users, imsi)
		p := lab.Registered(t, host.Namespace, ue.Config{
			IMPI: imsi + "@" + lab.Domain, SIM: sim, AutoAnswer: true, RegEvent: true, Preconditions: true,
			PCSCF: lab.SIP(hosts[0].IPv4), Local: host.IPv4, IPsec: lab.Backend(t, host.Namespace, backend.ESP, host.IPv4),
		})
		_, err := p.NextRegInfo(ctx)
		lab.Must(t, err)
		return p
	}
	ahead := ue.NewSIM(lab.Milenage())
	ahead.SetSQN(1 << 20)
	alice := phone(hosts[1], "001010000000001", "+15550100001", ue.NewSIM(lab.Milenage()))
	bob := phone(hosts[2], "001010000000002", "+15550100002", ahead)

	call, err := alice.Call(ctx, "tel:+15550100002")
	lab.Must(t, err)
	lab.Must(t, call.Hangup(ctx))
	lab.Must(t, alice.Deregister(ctx))
	core.Run("subscriber", "remove", "001010000000002")
	_, err = bob.Dropped(ctx)
	lab.Must(t, err)
	return users
}

func playOtherSchemes(t *testing.T, core *lab.Core, hosts []netlabtest.Host) (users []string) {
	register := func(host netlabtest.Host, user string, config ue.Config) {
		config.IMPI, config.Local, config.PCSCF = user+"@"+lab.Domain, host.IPv4, lab.SIP(hosts[0].IPv4)
		if config.Transport == sip.TLS {
			config.PCSCF = netip.AddrPortFrom(hosts[0].IPv4, 5061)
			config.TLS = &tls.Config{InsecureSkipVerify: true} // the core's certificate is self-signed
		}
		lab.Registered(t, host.Namespace, config)
		users = append(users, user)
	}
	for _, name := range []string{"md5", "sha256", "tls"} {
		core.AddUser(name)
	}
	register(hosts[1], "md5", ue.Config{Password: lab.Password})
	register(hosts[1], "tls", ue.Config{Password: lab.Password, Transport: sip.TLS})
	register(hosts[1], "sha256", ue.Config{Password: lab.Password, Edit: func(req *sip.Message, _ *transaction.Hop) {
		if credentials := req.Get(sip.HAuthorization); !strings.Contains(credentials, "algorithm") {
			req.Set(sip.HAuthorization, credentials+",algorithm=SHA-256")
		}
	}})
	core.AddSIM("001010000000003", "+15550100003")
	register(hosts[1], "001010000000003", ue.Config{SIM: ue.NewSIM(lab.Milenage()), Transport: sip.TLS})
	core.AddSIM("001010000000004", "+15550100004", "--address", hosts[3].IPv4.String())
	register(hosts[3], "001010000000004", ue.Config{})
	core.Run("subscriber", "add", "--name", "nass", "--line-id", "line-7")
	register(hosts[4], "nass", ue.Config{})
	return users
}

func playTrustedNode(t *testing.T, core *lab.Core, host netlabtest.Host) (users []string) {
	const user = "trusted@" + lab.Domain
	core.AddUser("trusted")
	node := siptest.NewPeer(t, host.System(), "127.0.0.9:5060")
	node.Wait = lab.Patience
	icscf := netip.MustParseAddrPort("127.0.0.1:4060")
	node.Send(icscf, node.Request(sip.Register, "sip:"+lab.Domain,
		"From: <sip:"+user+">;tag=1", "To: <sip:"+user+">", "Contact: <sip:127.0.0.9>", "Path: <sip:127.0.0.9;lr>", "Supported: path",
		`Authorization: Digest username="`+user+`",realm="`+lab.Domain+`",uri="sip:`+lab.Domain+`",nonce="",response="",integrity-protected="auth-done"`))
	node.ExpectResponse(sip.StatusOK)
	node.Send(icscf, node.Request(sip.Options, "sip:"+lab.Domain, "Planted: for tshark to remark on"))
	node.ExpectResponse(sip.StatusOK)
	return []string{"trusted"}
}

// record captures on links, and gives one pcap file with each link's frames in turn.
func record(t *testing.T, links ...netlab.Link) (stop func() []byte) {
	files, stops := make([]bytes.Buffer, len(links)), make([]func() error, len(links))
	for i, link := range links {
		var err error
		stops[i], err = link.Record(&files[i])
		lab.Must(t, err)
		t.Cleanup(func() { lab.Must(t, stops[i]()) })
	}
	return func() (pcap []byte) {
		const fileHeader = 24
		for i := range links {
			lab.Must(t, stops[i]())
			pcap = append(pcap, files[i].Bytes()[min(i, 1)*fileHeader:]...)
		}
		return pcap
	}
}

// frame is the values that tshark found for each field.
type frame map[string][]string

// pattern is text that each field must hold.
type pattern map[string]string

func patternOf(protocol, line string) pattern {
	p := pattern{}
	for pair := range strings.SplitSeq(line, "|") {
		field, text, _ := strings.Cut(pair, "=")
		if first, _, _ := strings.Cut(field, "."); first != "xml" && first != "sdp" && first != "reginfo" {
			field = protocol + field
		}
		p[field] = text
	}
	return p
}

func (p pattern) matches(f frame) bool {
	for field, text := range p {
		if !slices.ContainsFunc(f[field], func(value string) bool { return strings.Contains(value, text) }) {
			return false
		}
	}
	return true
}

// complaints returns what tshark remarks on, at any severity.
func (f frame) complaints() []string {
	return slices.DeleteFunc(slices.Concat(f["_ws.malformed"], f["_ws.expert.message"]), func(remark string) bool {
		// A capture on loopback has every segment twice, which TCP analysis notes.
		if strings.HasPrefix(remark, "This frame is a (suspected) ") {
			return true
		}
		// Wireshark 4.0 lacks the two AVPs that Release 17 added for SHA-256.
		return remark == plantedRemark ||
			strings.HasPrefix(remark, "Unknown AVP 662 (vendor=3GPP)") || strings.HasPrefix(remark, "Unknown AVP 663 (vendor=3GPP)")
	})
}

// dissect returns the SIP and Diameter frames, and any that is malformed.
func dissect(t *testing.T, pcap []byte, wanted []pattern) (frames []frame) {
	fields := pattern{"_ws.malformed": "", "_ws.expert.message": "", "_ws.col.Info": ""}
	for _, p := range wanted {
		maps.Copy(fields, p)
	}
	args := []string{"-n", "-r", "-", "-T", "json", "-Y", "sip || diameter || _ws.malformed"}
	for _, port := range []string{"4060", "5062", "6060"} {
		args = append(args, "-d", "udp.port=="+port+",sip", "-d", "tcp.port=="+port+",sip")
	}
	for field := range fields {
		args = append(args, "-e", field)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(lab.Context(t), testenv.Peer(t, "tshark"), args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(pcap), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &stderr)
	}
	var packets []struct {
		Source struct{ Layers frame } `json:"_source"`
	}
	lab.Must(t, json.Unmarshal(out, &packets))
	for _, p := range packets {
		frames = append(frames, p.Source.Layers)
	}
	return frames
}
