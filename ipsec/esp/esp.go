// Package esp is the IPsec back end that does ESP (RFC 4303) itself, for Linux
// kernels that cannot and for traffic that stays on one host. Its sockets are
// bound to a TUN device; what they send is read from there, sealed, and sent on
// a raw socket, and the reverse. It needs CAP_NET_ADMIN, CAP_NET_RAW and
// /dev/net/tun.
package esp

import (
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

// Config is what a back end needs. The zero value is ready to use.
type Config struct {
	// System is the network namespace to work in.
	System socket.System
}

// Backend is an [ipsec.Backend]. Its Close also closes the sockets that it opened.
type Backend struct{ backend }

type backend = ipsec.Backend

// Open makes the back end's TUN device and raw sockets.
func Open(config Config) (*Backend, error) {
	b, err := open(config.System)
	if err != nil {
		return nil, err
	}
	return &Backend{b}, nil
}
