package protect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/socket"
)

// Driver is a way to do ESP. Apart from the methods of its Network, whose
// sockets are the protected ones, it is called by one goroutine at a time.
type Driver interface {
	socket.Network
	Name() string
	// Protect keeps clear text from passing a port, in either direction.
	Protect(port netip.AddrPort) error
	Unprotect(port netip.AddrPort) error
	// Install adds all four SAs or none. lifetime is for SAs that outlive the process.
	Install(set ipsec.Set, lifetime time.Duration) (SAs, error)
	// Settle removes what killed processes left and Install has not adopted. It
	// is called before the first socket or new set.
	Settle() error
	Close() error
}

// SAs is a set that a driver has installed.
type SAs interface {
	Extend(lifetime time.Duration) error
	Counters() (ipsec.Counters, error)
	Remove() error
}

var (
	errNoSet  = errors.New("the set is not installed")
	errClosed = fmt.Errorf("the IPsec back end is closed: %w", net.ErrClosed)
)

// Backend is an [ipsec.Backend] over a [Driver].
type Backend struct {
	system socket.System
	driver Driver
	life   context.Context // ends the dials that are under way
	cancel context.CancelFunc
	dials  sync.WaitGroup

	mu      sync.Mutex
	closed  bool
	settled bool
	sets    map[ipsec.SPI]*installed // by local server SPI
	ports   map[netip.AddrPort]*port
	sockets map[io.Closer]struct{}
}

type installed struct {
	local    ipsec.Endpoint
	sas      SAs
	lapses   time.Time
	backstop *time.Timer
}

// New returns a back end that owns the driver.
func New(system socket.System, driver Driver) *Backend {
	life, cancel := context.WithCancel(context.Background())
	return &Backend{
		life:    life,
		cancel:  cancel,
		system:  system,
		driver:  driver,
		sets:    map[ipsec.SPI]*installed{},
		ports:   map[netip.AddrPort]*port{},
		sockets: map[io.Closer]struct{}{},
	}
}

// Name implements [ipsec.Backend].
func (b *Backend) Name() string { return b.driver.Name() }

// Install implements [ipsec.Backend].
func (b *Backend) Install(set ipsec.Set, lifetime time.Duration) error {
	if err := validate(set); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	local := set.Local
	if b.sets[local.ServerSPI] != nil {
		return fmt.Errorf("SPI %d is in use", local.ServerSPI)
	}
	if set.Epoch == 0 {
		if err := b.settle(); err != nil {
			return err
		}
	}
	server, err := b.hold(local.Server())
	if err != nil {
		return err
	}
	client, err := b.hold(local.Client())
	if err != nil {
		return errors.Join(err, b.release(server))
	}
	sas, err := b.driver.Install(set, lifetime)
	if err != nil {
		return errors.Join(err, b.release(server), b.release(client))
	}
	in := &installed{local: local, sas: sas, lapses: time.Now().Add(lifetime)}
	in.backstop = time.AfterFunc(lifetime, func() { b.lapse(in) })
	b.sets[local.ServerSPI] = in
	return nil
}

func (b *Backend) settle() (err error) {
	if !b.settled && !b.closed {
		err = b.driver.Settle()
		b.settled = err == nil
	}
	return err
}

func validate(set ipsec.Set) error {
	if !slices.Contains(ipsec.Suites(), set.Suite) {
		return fmt.Errorf("unknown algorithm pair %s", set.Suite)
	}
	if set.Local.Addr.BitLen() != set.Remote.Addr.BitLen() {
		return fmt.Errorf("%s and %s are not of one address family", set.Local.Addr, set.Remote.Addr)
	}
	for _, e := range []ipsec.Endpoint{set.Local, set.Remote} {
		if err := usable(e.Addr); err != nil {
			return err
		}
		// To the kernel, port 0 or SPI 0 stands for any.
		if e.ClientPort == 0 || e.ServerPort == 0 || e.ClientSPI == 0 || e.ServerSPI == 0 {
			return fmt.Errorf("a port or an SPI of %s is 0", e.Addr)
		}
	}
	return nil
}

func (b *Backend) lapse(in *installed) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sets[in.local.ServerSPI] == in && !time.Now().Before(in.lapses) {
		_ = b.remove(in) // nobody waits for it, and the kernel has a backstop of its own
	}
}

func (b *Backend) find(set ipsec.Set) *installed {
	if in := b.sets[set.Local.ServerSPI]; in != nil && in.local == set.Local {
		return in
	}
	return nil
}

// Extend implements [ipsec.Backend].
func (b *Backend) Extend(set ipsec.Set, lifetime time.Duration) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	in := b.find(set)
	if in == nil {
		return errNoSet
	}
	if err := in.sas.Extend(lifetime); err != nil {
		return err
	}
	in.lapses = time.Now().Add(lifetime)
	in.backstop.Reset(lifetime)
	return nil
}

// Counters implements [ipsec.Backend].
func (b *Backend) Counters(set ipsec.Set) (ipsec.Counters, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if in := b.find(set); in != nil {
		return in.sas.Counters()
	}
	return ipsec.Counters{}, errNoSet
}

// Remove implements [ipsec.Backend].
func (b *Backend) Remove(set ipsec.Set) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if in := b.find(set); in != nil {
		return b.remove(in)
	}
	return nil
}

func (b *Backend) remove(in *installed) error {
	in.backstop.Stop()
	delete(b.sets, in.local.ServerSPI)
	return errors.Join(in.sas.Remove(), b.release(b.ports[in.local.Server()]), b.release(b.ports[in.local.Client()]))
}

// Close implements [ipsec.Backend]. It closes the sockets that are still open,
// since nothing would protect them.
func (b *Backend) Close() error {
	b.mu.Lock()
	again, sockets := b.closed, b.sockets
	b.closed, b.sockets = true, nil
	b.mu.Unlock()
	if again {
		return nil
	}
	b.cancel()
	b.dials.Wait()
	var errs []error
	for s := range sockets {
		errs = append(errs, s.Close())
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	for _, in := range b.sets {
		errs = append(errs, b.remove(in))
	}
	return errors.Join(append(errs, b.driver.Close())...)
}
