package interop

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/test/internal/lab"
)

func TestTwoBaresipsRegisterCallAndChat(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp", "tls"} {
		for _, domain := range []string{"home domain", "address as domain"} {
			t.Run(transport+","+domain, func(t *testing.T) {
				t.Parallel()
				hosts := netlabtest.Subnet(t, 3)
				core := clearCore(t, hosts[0], lab.Together)
				proxy := fmt.Sprintf("%s;transport=%s", hosts[0].IPv4, transport)
				start := func(host netlabtest.Host, user, peer string) *lab.Softphone {
					// rwait=5 refreshes after 5% of the registration, which is 3 s.
					where, options := proxy, ";regint=60;rwait=5;answermode=auto;auth_pass="+lab.Password
					if domain == "home domain" {
						where = lab.Domain
						options += ";sipnat=outbound;auth_user=" + user + "@" + lab.Domain
					}
					// Without it, baresip 1.0 sends a MESSAGE by UDP, whatever it registered on.
					if domain == "home domain" || transport != "udp" {
						options += `;outbound="sip:` + proxy + `"`
					}
					core.AddUser(user)
					phone := lab.Baresip(t, host.Namespace, host.IPv4, "<sip:"+user+"@"+where+">"+options, "sip:"+peer+"@"+where)
					phone.Await("[1 binding]")
					return phone
				}
				converse(t, core, start(hosts[1], "alice", "bob"), start(hosts[2], "bob", "alice"), "/"+strings.ToUpper(transport)+"/")
			})
		}
	}
}

// awaitOK waits for a 200 to method, with body somewhere in its body.
func awaitOK(t *testing.T, phone *lab.Softphone, method, body string) {
	t.Helper()
	ok := regexp.MustCompile(`SIP/2.0 200 .*\n(.+\r\n)*CSeq: \d+ ` + method + `\r\n(.*\r\n)*` + body)
	lab.Eventually(t, "the 200 to "+method, func() bool { return ok.MatchString(phone.Output()) })
}

func converse(t *testing.T, core *lab.Core, alice, bob *lab.Softphone, transport string) {
	t.Helper()
	alice.Await(transport)
	expectRegistered(t, core, "alice SIP Digest", "bob SIP Digest")
	first := lab.List[admin.Registration](core, "registration")

	alice.Command("dialcontact", "")
	for _, phone := range []*lab.Softphone{alice, bob} {
		phone.Await("Call established")
		phone.Await("incoming rtp for 'audio' established")
	}
	bob.Command("hold", "")
	awaitOK(t, bob, "INVITE", "a=recvonly")
	bob.Command("hangup", "")
	alice.Await("session closed: Connection reset by peer") // baresip's words for a BYE
	awaitOK(t, bob, "BYE", "")

	bob.Command("message", "are you there")
	alice.Await("are you there")
	awaitOK(t, bob, "MESSAGE", "")

	lab.Eventually(t, "both to refresh", func() bool {
		now := lab.List[admin.Registration](core, "registration")
		return len(now) == 2 && now[0].Expires.After(first[0].Expires) && now[1].Expires.After(first[1].Expires)
	})
	alice.Stop()
	bob.Stop()
	expectRegistered(t, core)
}
