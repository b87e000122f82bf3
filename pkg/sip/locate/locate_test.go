package locate

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/sip/proxy"
)

const zoneFile = `$TTL 60
naptr.test.            NAPTR 20 1 "s" "SIP+D2U" "" _sip._udp.srv.test.
naptr.test.            NAPTR 10 1 "S" "SIP+D2T" "" _sip._tcp.srv.test.
naptr.test.            NAPTR 5 1 "s" "SIP+D2S" "" _sip._sctp.srv.test.
_sip._udp.srv.test.    SRV 20 0 5070 b.test.
_sip._udp.srv.test.    SRV 10 0 5060 a.test.
_sip._tcp.srv.test.    SRV 10 0 5080 a.test.
_sip._udp.closed.test. SRV 0 0 0 .
_im._sip.srv.test.     SRV 10 0 5090 a.test.
closed.test.           A 192.0.2.9
srv.test.              A 192.0.2.3
a.test.                A 192.0.2.1
b.test.                AAAA 2001:db8::2
big.test.              A 192.0.2.4
1.2.e164.test.         NAPTR 10 1 "u" "E2U+mailto" "!^.*$!mailto:a@b.test!" .
1.2.e164.test.         NAPTR 20 1 "u" "E2U+sip" "!^\\+9!sip:no@b.test!" .
1.2.e164.test.         NAPTR 40 1 "u" "E2U+sip" "!^.*$!sip:last@b.test!" .
1.2.e164.test.         NAPTR 30 1 "u" "E2U+sip" "!^\\+(2)(.*)$!sip:\\2\\!\\1@b.test!i" .
2.2.e164.test.         NAPTR 10 1 "" "" "" next.test.
next.test.             NAPTR 10 1 "u" "E2U+sip" "/^(.*)$/sip:\\1@b.test/" .
3.2.e164.test.         NAPTR 10 1 "" "" "" 3.2.e164.test.
`

// nameServer serves zoneFile on loopback. It truncates big.test on UDP.
type nameServer struct {
	records []dns.RR
	rcode   int
	queries atomic.Int32
}

func (s *nameServer) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	s.queries.Add(1)
	q, reply := query.Question[0], new(dns.Msg).SetRcode(query, s.rcode)
	reply.Truncated = q.Name == "big.test." && w.LocalAddr().Network() == "udp"
	for _, rr := range s.records {
		if h := rr.Header(); h.Name == q.Name && h.Rrtype == q.Qtype && !reply.Truncated {
			reply.Answer = append(reply.Answer, rr)
		}
	}
	_ = w.WriteMsg(reply)
}

func serve(t *testing.T, rcode int) (*nameServer, netip.AddrPort) {
	t.Helper()
	s, parser := &nameServer{rcode: rcode}, dns.NewZoneParser(strings.NewReader(zoneFile), ".", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		s.records = append(s.records, rr)
	}
	must(t, parser.Err())
	tcp, err := net.Listen("tcp", "127.53.0.1:0")
	must(t, err)
	udp, err := net.ListenPacket("udp", tcp.Addr().String())
	must(t, err)
	for _, server := range []*dns.Server{{Listener: tcp}, {PacketConn: udp}} {
		started := make(chan struct{})
		server.Handler, server.NotifyStartedFunc = s, func() { close(started) }
		go func() { _ = server.ActivateAndServe() }()
		<-started
		t.Cleanup(func() { _ = server.Shutdown() })
	}
	return s, netip.MustParseAddrPort(tcp.Addr().String())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func file(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func resolver(t *testing.T, servers ...netip.AddrPort) *Resolver {
	t.Helper()
	r, err := New(Config{
		Servers: servers, Hosts: map[string][]netip.Addr{"Static.test": {netip.MustParseAddr("192.0.2.7")}},
		HostsFile: file(t, "# comment\n192.0.2.6 static.test listed.test # a.test\njunk\n"),
	})
	must(t, err)
	return r
}

func locate(t *testing.T, r *Resolver, text string) string {
	t.Helper()
	uri, err := sip.ParseURI(text)
	must(t, err)
	servers, err := r.Locate(t.Context(), uri)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(servers)
}

func TestServersAreFoundAsRFC3263Says(t *testing.T) {
	_, addr := serve(t, dns.RcodeSuccess)
	r := resolver(t, addr)
	for uri, want := range map[string]string{
		"sip:x@NAPTR.test":           "[{TCP 192.0.2.1:5080} {UDP 192.0.2.1:5060} {UDP [2001:db8::2]:5070}]",
		"sip:srv.test":               "[{UDP 192.0.2.1:5060} {UDP [2001:db8::2]:5070} {TCP 192.0.2.1:5080}]",
		"sip:srv.test;transport=tcp": "[{TCP 192.0.2.1:5080}]",
		"sip:srv.test:5090":          "[{UDP 192.0.2.3:5090}]",
		"sip:a.test":                 "[{UDP 192.0.2.1:5060}]",
		"sips:a.test":                "[{TLS 192.0.2.1:5061}]",
		"sip:big.test":               "[{UDP 192.0.2.4:5060}]",
		"sip:closed.test":            proxy.ErrUnknownHost.Error(),
		"sip:none.test":              proxy.ErrUnknownHost.Error(),
	} {
		if got := locate(t, r, uri); got != want {
			t.Errorf("%s: got %s, want %s", uri, got, want)
		}
	}
}

func TestStaticAndCachedNamesCostNoQuery(t *testing.T) {
	s, addr := serve(t, dns.RcodeSuccess)
	r := resolver(t, addr)
	got := locate(t, r, "sip:static.test") + locate(t, r, "sip:listed.test;transport=tcp")
	if want := "[{UDP 192.0.2.7:5060}][{TCP 192.0.2.6:5060}]"; got != want || s.queries.Load() != 0 {
		t.Errorf("got %s after %d queries, want %s", got, s.queries.Load(), want)
	}
	locate(t, r, "sip:a.test:5060")
	locate(t, r, "sip:a.test:5070")
	if n := s.queries.Load(); n != 2 {
		t.Errorf("%d queries, want one each for A and AAAA", n)
	}
}

func TestFailingServerIsPassedOverAndIsNotAnUnknownHost(t *testing.T) {
	_, bad := serve(t, dns.RcodeServerFailure)
	_, good := serve(t, dns.RcodeSuccess)
	if got := locate(t, resolver(t, bad, good), "sip:a.test"); got != "[{UDP 192.0.2.1:5060}]" {
		t.Errorf("got %s", got)
	}
	if got := locate(t, resolver(t, bad), "sip:a.test"); !strings.Contains(got, "SERVFAIL") {
		t.Errorf("got %s", got)
	}
}

func TestResolvConfGivesServersAndSearchList(t *testing.T) {
	r, err := New(Config{HostsFile: filepath.Join(t.TempDir(), "absent"), ResolvConf: file(t, "nameserver 192.0.2.53\nsearch test\n")})
	must(t, err)
	if got := fmt.Sprint(r.servers); got != "[192.0.2.53:53]" {
		t.Fatalf("got the servers %s", got)
	}
	_, r.servers[0] = serve(t, dns.RcodeSuccess)
	if got := locate(t, r, "sip:a:5060"); got != "[{UDP 192.0.2.1:5060}]" {
		t.Errorf("got %s", got)
	}
}

func TestENUM(t *testing.T) {
	_, addr := serve(t, dns.RcodeSuccess)
	r := resolver(t, addr)
	for number, want := range map[string]string{"+21": "sip:1!2@b.test", "+22": "sip:+22@b.test", "+23": "", "+24": "", "21": "", "+2*": ""} {
		uri, err := r.ENUM(t.Context(), number, "e164.test")
		if want == "" && !errors.Is(err, ErrNoEntry) || want != "" && uri.String() != want {
			t.Errorf("%s: got %s, %v, want %q", number, uri, err, want)
		}
	}
}

func TestWeightsShareTheLoad(t *testing.T) {
	heavy := 0
	for range 4000 {
		if byWeight([]*dns.SRV{{Weight: 10}, {Weight: 30}, {Priority: 1, Weight: 1000}})[0].Weight == 30 {
			heavy++
		}
	}
	if heavy < 2800 || heavy > 3200 { // seven standard deviations
		t.Errorf("three quarters of the weight came first %d times in 4000", heavy)
	}
}

func TestCacheSharesQueriesHonoursTTLAndIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c cache
		var queries atomic.Int32
		get := func(name string) {
			_, _ = c.get(context.Background(), dns.Question{Name: name}, func() (*dns.Msg, error) {
				queries.Add(1)
				time.Sleep(time.Second)
				return &dns.Msg{Answer: []dns.RR{&dns.A{Hdr: dns.RR_Header{Ttl: 60}}}}, nil
			})
		}
		go get("a")
		for _, want := range []int32{1, 1, 2} {
			if get("a"); queries.Load() != want {
				t.Errorf("%d queries, want %d", queries.Load(), want)
			}
			time.Sleep(40 * time.Second)
		}
		for n := range maxEntries + 1 {
			get(fmt.Sprint(n))
		}
		if len(c.entries) != maxEntries {
			t.Errorf("%d entries", len(c.entries))
		}
	})
}

func TestInboxAndPresentityHaveTheirOwnSRVRecords(t *testing.T) {
	_, addr := serve(t, dns.RcodeSuccess)
	for scheme, want := range map[sip.Scheme]string{sip.SchemeIM: "192.0.2.1:5090", sip.SchemePres: "192.0.2.3:5060"} {
		servers, err := resolver(t, addr).Locate(t.Context(), sip.URI{Scheme: scheme, Host: "srv.test"})
		if err != nil || len(servers) != 1 || servers[0].Addr.String() != want {
			t.Errorf("%s: got %v, %v; want %s", scheme, servers, err, want)
		}
	}
}
