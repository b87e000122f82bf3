package xfrm

import (
	"time"

	"github.com/vishvananda/netlink"

	"github.com/imscore/imscore/ipsec"
)

const (
	// reqid tags our states. It spells IMSC.
	reqid = 0x494d5343
	// replayWindow is the most that the kernel has without extended sequence numbers.
	replayWindow = 32
	// A state outlasts its policy, which would otherwise make the kernel send an
	// ACQUIRE, and the policy outlasts the timer that removes both.
	policyGrace = 2 * time.Second
	stateGrace  = 2 * policyGrace
)

// slot tells apart outbound states that have the same destination and SPI. The
// kernel keys a state by those and a mark, and looks for it under the mark of
// the policy, not of the packet. Our sockets' mark has every bit of every slot,
// so a policy that asks for only the bits of its slot matches them all. Slot 0
// asks for none, and so also carries the resets that no socket sends.
type slot uint8

const socketMark = 0x7f

func (s slot) stateMark() *netlink.XfrmMark {
	return &netlink.XfrmMark{Value: uint32(s), Mask: socketMark}
}

func (s slot) policyMark() *netlink.XfrmMark {
	if s == 0 {
		return nil
	}
	return &netlink.XfrmMark{Value: uint32(s), Mask: uint32(s)}
}

// stateID is enough to get or delete a state.
func stateID(sa ipsec.SA, s slot) *netlink.XfrmState {
	state := &netlink.XfrmState{Dst: sa.To.Addr().AsSlice(), Proto: netlink.XFRM_PROTO_ESP, Spi: int(sa.SPI)}
	if !sa.Inbound {
		state.Mark = s.stateMark()
	}
	return state
}

// newState describes an SA whose lifetime counts from when it was first added.
func newState(sa ipsec.SA, s slot, suite ipsec.Suite, keys ipsec.Keys, lifetime time.Duration) *netlink.XfrmState {
	state := stateID(sa, s)
	state.Src, state.Mode, state.Reqid = sa.From.Addr().AsSlice(), netlink.XFRM_MODE_TRANSPORT, reqid
	state.Selector = selector(sa.From, sa.To)
	state.Limits.TimeHard = seconds(lifetime + stateGrace)
	if sa.Inbound {
		state.ReplayWindow = replayWindow
	}
	// The kernel gives each GCM state a random 64-bit offset for its IVs.
	integrity, encryption := suite.IntegrityKey(keys), suite.EncryptionKey(keys)
	switch {
	case suite.Encryption == ipsec.AESGCM:
		state.Aead = &netlink.XfrmStateAlgo{Name: "rfc4106(gcm(aes))", Key: encryption, ICVLen: 128}
	case suite.Integrity == ipsec.AESGMAC:
		state.Aead = &netlink.XfrmStateAlgo{Name: "rfc4543(gcm(aes))", Key: integrity, ICVLen: 128}
	default:
		state.Auth = &netlink.XfrmStateAlgo{Name: hashes[suite.Integrity], Key: integrity, TruncateLen: 96}
		state.Crypt = &netlink.XfrmStateAlgo{Name: ciphers[suite.Encryption], Key: encryption}
	}
	return state
}

// The kernel's names for the algorithms.
var (
	hashes  = map[ipsec.Integrity]string{ipsec.HMACMD5: "hmac(md5)", ipsec.HMACSHA1: "hmac(sha1)"}
	ciphers = map[ipsec.Encryption]string{
		ipsec.NoEncryption: "ecb(cipher_null)", ipsec.AESCBC: "cbc(aes)", ipsec.TripleDES: "cbc(des3_ede)",
	}
)

// seconds rounds up, and avoids 0, which the kernel takes for no limit.
func seconds(d time.Duration) uint64 { return uint64(max(1, (d+time.Second-1)/time.Second)) }
