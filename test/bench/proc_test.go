package bench

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/test/internal/lab"
)

const (
	clockTick = 10 * time.Millisecond // USER_HZ
	mebibyte  = 1 << 20
)

// stat returns the group of a process and the user and system time of its
// threads, or zeros once it has gone.
func stat(pid int) (group int, cpu time.Duration) {
	line, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(line[bytes.LastIndexByte(line, ')')+1:]))
	if len(fields) < 13 {
		return 0, 0
	}
	field := func(number int) int { // as proc(5) numbers them
		n, _ := strconv.Atoi(fields[number-3])
		return n
	}
	return field(5), time.Duration(field(14)+field(15)) * clockTick
}

// cpuTime sums over the process groups of the given leaders.
func cpuTime(leaders ...*lab.Process) (total time.Duration) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if group, cpu := stat(pid); slices.ContainsFunc(leaders, func(p *lab.Process) bool { return p.PID() == group }) {
				total += cpu
			}
		}
	}
	return total
}

// memory returns a line of /proc/PID/status, such as VmRSS, in MiB.
func (b *bench) memory(p *lab.Process, name string) (kib float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	lab.Must(b, err)
	_, rest, _ := strings.Cut(string(status), name+":")
	_, err = fmt.Sscan(rest, &kib)
	lab.Must(b, err)
	return kib / 1024
}

// liveHeap is in bytes.
func (b *bench) liveHeap(core *lab.Core) float64 {
	client, err := control.Connect(b.Context(), core.Data, control.All)
	lab.Must(b, err)
	heap, err := control.Get[admin.Heap](b.Context(), client, admin.HeapPath)
	lab.Must(b, err)
	return float64(heap.Bytes)
}

// profiled runs a load. With -profile, it profiles the core's CPU for about d
// from the start of the load, and its heap at the end.
func (b *bench) profiled(s *system, label string, d time.Duration, load func()) {
	if b.profile == "" || s.name != imscore {
		load()
		return
	}
	var profiler sync.WaitGroup
	defer profiler.Wait()
	profiler.Go(func() { b.saveProfile(s.core, label+".cpu", fmt.Sprint("profile?seconds=", max(1, int(d.Seconds())))) })
	load()
	profiler.Wait()
	b.saveProfile(s.core, label+".heap", "heap?gc=1")
}

func (b *bench) saveProfile(core *lab.Core, label, query string) {
	if b.profile == "" {
		return
	}
	profile, err := fetchProfile(core, query)
	if err == nil {
		err = os.MkdirAll(b.profile, 0o750)
	}
	if err == nil {
		err = os.WriteFile(filepath.Join(b.profile, label+".pprof"), profile, 0o600)
	}
	if err != nil {
		b.Errorf("no profile: %v", err)
	}
}

func fetchProfile(core *lab.Core, query string) ([]byte, error) {
	client := httpClient(func(ctx context.Context) (net.Conn, error) {
		return (&net.Dialer{}).DialContext(ctx, "unix", filepath.Join(core.Data, string(control.All)+".sock"))
	})
	resp, err := client.Get("http://localhost" + admin.ProfilesPath + query)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the core answers %s", resp.Status)
	}
	return io.ReadAll(resp.Body)
}

func httpClient(dial func(context.Context) (net.Conn, error)) *http.Client {
	return &http.Client{Timeout: longest, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
	}}
}
