package esp

import (
	"errors"
	"net"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/ipsec/esp/internal/packet"
)

// outbound carries packets from the device to the wire.
type outbound struct {
	driver *driver
	device syscall.RawConn

	mu            sync.Mutex // taken before a packet is read, which keeps them in order
	codecs        codecs
	clear, sealed [maxPacket + packet.MaxOverhead]byte
}

// run returns when the device is closed.
func (o *outbound) run() {
	for o.device.Read(o.drain) == nil { //nolint:revive // drain does the work
	}
}

// flush sends the packets that are waiting.
func (o *outbound) flush() {
	_ = o.device.Control(func(fd uintptr) { o.drain(fd) }) // none wait on a closed device
}

// drain sends at most one full queue, and reports whether more may be waiting.
func (o *outbound) drain(fd uintptr) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for range deviceQueue {
		n, err := unix.Read(int(fd), o.clear[:])
		if err != nil {
			return false
		}
		if d, ok := parseIP(o.clear[:n]); ok {
			o.send(d)
		}
	}
	return true
}

func (o *outbound) send(d datagram) {
	d.from, d.to = unalias(d.from), unalias(d.to)
	from, to, ok := d.ports()
	if !ok {
		return
	}
	e, side := o.driver.table.outbound(from, to)
	if e == nil {
		return
	}
	sequence, ok := e.sent[side].Next(e.set.Epoch)
	if !ok {
		return
	}
	header := packet.Header{SPI: e.outbound(side).SPI, Sequence: sequence}
	sealed := o.codecs.of(e).Seal(o.sealed[:], header, e.sender|uint32(side), d.protocol, d.payload)
	e.out.Add(1)
	o.driver.wireFor(d.to).send(d.from, d.to, sealed)
}

// inbound carries the packets of one address family from the wire to the device.
type inbound struct {
	driver        *driver
	codecs        codecs
	sealed, clear [ipv6Header + maxPacket]byte
}

// run returns when the wire is closed.
func (i *inbound) run(w *wire) {
	for {
		d, err := w.receive(i.sealed[:])
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && i.open(&d) {
			d.from, d.to = alias(d.from, remoteAlias), alias(d.to, localAlias)
			_, _ = i.driver.device.file.Write(d.encode(i.clear[:])) // a loss like any other
		}
	}
}

// open turns an ESP datagram into the one that it carries (RFC 4303 3.4).
func (i *inbound) open(d *datagram) bool {
	header, ok := packet.ParseHeader(d.payload)
	if !ok {
		return false
	}
	// The wire has all the ESP of the host, including that of other back ends.
	e, side := i.driver.table.inbound(header.SPI)
	if e == nil || d.from != e.set.Remote.Addr || d.to != e.set.Local.Addr {
		return false
	}
	if !e.window[side].Fresh(header.Sequence) {
		e.replayed.Add(1)
		return false
	}
	var err error
	if d.protocol, d.payload, err = i.codecs.of(e).Open(d.payload); err != nil {
		e.failed.Add(1)
		return false
	}
	// An SA speaks only for its own ports (RFC 4301 5.2).
	sa := e.inbound(side)
	if from, to, ok := d.ports(); !ok || from != sa.From || to != sa.To {
		return false
	}
	e.window[side].Accept(header.Sequence)
	e.in.Add(1)
	return true
}
