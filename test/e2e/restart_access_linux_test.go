package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/netlab/netlabtest"
	"github.com/imscore/imscore/internal/uml"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/test/internal/lab"
)

// kernelSPIs lists the states in the core's kernel, and counts its policies.
func (l *restartLab) kernelSPIs() (spis []int, policies int) {
	l.Helper()
	lab.Must(l, l.hosts[0].Do(func() error {
		states, err := netlink.XfrmStateList(netlink.FAMILY_ALL)
		if err != nil {
			return err
		}
		for _, s := range states {
			spis = append(spis, s.Spi)
		}
		all, err := netlink.XfrmPolicyList(netlink.FAMILY_ALL)
		policies = len(all)
		return err
	}))
	slices.Sort(spis)
	return spis, policies
}

// leaveATemporarySet draws a challenge and never answers it.
func (l *restartLab) leaveATemporarySet(from netlabtest.Host) {
	l.Helper()
	l.core.AddSIM("001010000000009", restartNumber(9))
	conn, err := from.System().ListenUDP(lab.SIP(from.IPv4))
	lab.Must(l, err)
	defer func() { lab.Must(l, conn.Close()) }()
	offer := ipsec.Offer{Suite: ipsec.Suites()[0], Endpoint: ipsec.Endpoint{ClientPort: 7001, ServerPort: 7002, ClientSPI: 7001, ServerSPI: 7002}}
	_, err = conn.WriteToUDPAddrPort(fmt.Appendf(nil, "REGISTER sip:%[1]s SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK1\r\n"+
		"From: <sip:%[3]s>;tag=1\r\nTo: <sip:%[3]s>\r\nCall-ID: orphan\r\nCSeq: 1 REGISTER\r\nContact: <sip:%[2]s:7002>\r\nMax-Forwards: 70\r\n"+
		"Authorization: Digest username=%[3]q,realm=%[1]q,nonce=\"\",uri=\"sip:%[1]s\",response=\"\"\r\nSecurity-Client: %[4]s\r\nContent-Length: 0\r\n\r\n",
		lab.Domain, from.IPv4, "001010000000009@"+lab.Domain, offer.Format(0)), lab.SIP(l.hosts[0].IPv4))
	lab.Must(l, err)
	lab.Eventually(l, "the temporary set", func() bool { spis, _ := l.kernelSPIs(); return slices.Contains(spis, 7002) })
}

func TestPhonesOutliveTheirPCSCFOnXFRM(t *testing.T) {
	t.Parallel()
	if lab.Binary(t); !uml.Inside(t) {
		return
	}
	const foreignSPI = 4711
	l := newRestartLab(t, lab.Together, backend.XFRM)
	lab.Must(t, l.hosts[0].Do(func() error {
		return netlink.XfrmStateAdd(&netlink.XfrmState{
			Src: l.hosts[0].IPv4.AsSlice(), Dst: l.hosts[1].IPv4.AsSlice(), Proto: netlink.XFRM_PROTO_ESP, Spi: foreignSPI,
			Aead: &netlink.XfrmStateAlgo{Name: "rfc4106(gcm(aes))", Key: make([]byte, 20), ICVLen: 128},
		})
	}))
	spis, policies := l.kernelSPIs()
	l.leaveATemporarySet(l.hosts[1])

	l.survive(l.kill)
	if after, n := l.kernelSPIs(); !slices.Equal(after, spis) || n != policies {
		t.Errorf("after kill -9 the kernel has states %v and %d policies, want %v and %d", after, n, spis, policies)
	}
	l.survive(func() {
		l.stop()
		if left, n := l.kernelSPIs(); !slices.Equal(left, []int{foreignSPI}) || n != 0 {
			t.Errorf("a clean stop leaves states %v and %d policies", left, n)
		}
	})
	l.checkWire(0, 2) // the adopted states went on in epoch 0
}
