package diameter

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Peer is where a client finds a server or a relay.
type Peer struct {
	Host string // an IP address, or a name that is looked up at each attempt
	Port uint16 // 0 means [DefaultPort]
	SCTP bool
}

// ParsePeer reads "host" or "host:port", after an optional "tcp://" or "sctp://".
func ParsePeer(s string) (Peer, error) {
	bad := fmt.Errorf("bad Diameter peer %q: write it like hss.example, 192.0.2.1:3868 or sctp://[2001:db8::1]:3868", s)
	var p Peer
	if p.Host, p.SCTP = strings.CutPrefix(s, "sctp://"); !p.SCTP {
		p.Host = strings.TrimPrefix(s, "tcp://")
	}
	if host, digits, err := net.SplitHostPort(p.Host); err == nil {
		port, err := strconv.ParseUint(digits, 10, 16)
		if err != nil || port == 0 {
			return Peer{}, bad
		}
		p.Host, p.Port = host, uint16(port)
	} else if strings.HasPrefix(p.Host, "[") && strings.HasSuffix(p.Host, "]") {
		p.Host = p.Host[1 : len(p.Host)-1]
	}
	if !p.valid() {
		return Peer{}, bad
	}
	return p, nil
}

func (p Peer) valid() bool {
	_, err := netip.ParseAddr(p.Host)
	return err == nil || isIdentity(p.Host) && !strings.ContainsAny(p.Host, ":/[]@,;")
}

func (p Peer) port() uint16 { return cmp.Or(p.Port, DefaultPort) }

// String returns the form that [ParsePeer] reads.
func (p Peer) String() string {
	address := net.JoinHostPort(p.Host, strconv.Itoa(int(p.port())))
	if p.SCTP {
		return "sctp://" + address
	}
	return address
}

// PeerStatus is the state of one of a client's peers.
type PeerStatus struct {
	Peer        Peer
	Host, Realm string // from its CEA, while it is connected
	Err         error  // why it takes no requests; nil if it is up
}
