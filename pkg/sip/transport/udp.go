package transport

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/socket"
)

// readDatagrams is the port's only reader, which keeps arrival order.
func (l *Layer) readDatagrams(p *port) {
	buf := make([]byte, sip.MaxMessageSize+1)
	var g gauge
	for {
		n, from, err := p.udp.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		from = socket.Unmap(from)
		load, drop := g.measure(from.Addr(), p.udp.Backlog())
		switch data := buf[:n]; {
		case drop:
		case isBindingRequest(data):
			_ = p.sendDatagram(bindingResponse(data, from), from) // the peer asks again
		case len(bytes.TrimLeft(data, "\r\n \x00")) > 0: // anything else only holds a NAT open
			l.deliver(data, sip.Flow{Transport: sip.UDP, Local: p.Addr, Remote: from}, 0, load)
		}
	}
}

// feed lets a [socket.Feeder] deliver to the port, and reports whether the port has one.
func (l *Layer) feed(p *port) bool {
	feeder, ok := p.udp.(socket.Feeder)
	if ok {
		feeder.Feed(func(data []byte, from netip.AddrPort) {
			l.deliver(data, sip.Flow{Transport: sip.UDP, Local: p.Addr, Remote: from}, 0, sip.Load{})
		})
	}
	return ok
}

func (p *port) sendDatagram(data []byte, to netip.AddrPort) error {
	if p.udp == nil {
		return ErrNoFlow
	}
	_, err := p.udp.WriteToUDPAddrPort(data, to)
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.ENOBUFS) {
		return nil // loss like any other, which retransmission repairs
	}
	return err
}
