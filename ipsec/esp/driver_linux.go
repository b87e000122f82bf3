package esp

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/ipsec/internal/protect"
	"github.com/imscore/imscore/pkg/socket"
)

type driver struct {
	aliased
	device   *device
	v4, v6   *wire // v6 is nil on a host without IPv6
	table    table
	outbound outbound
	paths    sync.WaitGroup
}

func open(system socket.System) (backend, error) {
	d := &driver{table: table{bySPI: map[ipsec.SPI]*entry{}, byFlow: map[flow]*entry{}}}
	if err := system.Do(d.connect); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	d.aliased = aliased{protect.Sockets(system, func(fd int) error { return unix.BindToDevice(fd, d.device.name) })}
	d.paths.Go(d.outbound.run)
	for _, w := range d.wires() {
		d.paths.Go(func() { (&inbound{driver: d}).run(w) })
	}
	return protect.New(system, d), nil
}

func (d *driver) connect() (err error) {
	if d.v4, err = openWire(false); err != nil {
		return needs("CAP_NET_RAW", "open a raw socket", err)
	}
	if d.device, err = openDevice(); err != nil {
		return err
	}
	if d.device.noIPv6 == nil {
		d.v6, d.device.noIPv6 = openWire(true)
	}
	d.outbound.driver = d
	d.outbound.device, err = d.device.file.SyscallConn()
	return err
}

func needs(capability, action string, err error) error {
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("%s is missing (%w)", capability, unix.EPERM)
	}
	return fmt.Errorf("cannot %s: %w", action, err)
}

func (d *driver) wires() (open []*wire) {
	for _, w := range []*wire{d.v4, d.v6} {
		if w != nil {
			open = append(open, w)
		}
	}
	return open
}

func (d *driver) wireFor(addr netip.Addr) *wire {
	if addr.Is4() {
		return d.v4
	}
	return d.v6
}

func (d *driver) Name() string { return "esp" }

func (d *driver) Protect(port netip.AddrPort) error {
	if port.Addr().Is6() && d.v6 == nil {
		return fmt.Errorf("%s has no IPv6: %w", d.device.name, d.device.noIPv6)
	}
	return d.device.kernel.RuleAdd(d.device.rule(port))
}

func (d *driver) Unprotect(port netip.AddrPort) error {
	if err := d.device.kernel.RuleDel(d.device.rule(port)); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}

// Settle has nothing to do: no SA of this back end outlives its process.
func (d *driver) Settle() error { return nil }

func (d *driver) Close() (err error) {
	for _, w := range d.wires() {
		err = errors.Join(err, w.conn.Close())
	}
	if d.device != nil {
		err = errors.Join(err, d.device.close())
	}
	d.paths.Wait()
	return err
}
