//go:build !linux

package diameter

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/imscore/imscore/pkg/socket"
)

var errNoSCTP = fmt.Errorf("%w: SCTP needs Linux; use TCP", errors.ErrUnsupported)

func checkSCTP(socket.Network) error { return errNoSCTP }

func listenSCTP(socket.Network, netip.AddrPort) (net.Listener, error) { return nil, errNoSCTP }

func dialSCTP(context.Context, socket.Network, netip.AddrPort, netip.AddrPort) (net.Conn, error) {
	return nil, errNoSCTP
}
