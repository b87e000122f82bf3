package load

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/imscore/imscore/internal/ue"
)

// maxCauses bounds the causes that are told apart.
const maxCauses = 20

// Phase is the result of registering, calling or de-registering.
type Phase struct {
	Name      string    `json:"name"`
	Succeeded int       `json:"succeeded"`
	Failed    int       `json:"failed"`
	Seconds   float64   `json:"seconds"`
	Rate      float64   `json:"per_second"` // of successes
	Latency   Latency   `json:"latency_ms"`
	Failures  []Failure `json:"failures"` // the most frequent first
}

// Latency is percentiles of the successes, in milliseconds. That of a call runs
// from its INVITE to the 200.
type Latency struct {
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

// Failure counts the attempts that failed for one cause.
type Failure struct {
	Cause   string `json:"cause"`
	Count   int    `json:"count"`
	Example string `json:"example"` // the whole error of the first
}

type tally struct {
	mu        sync.Mutex
	latencies []time.Duration
	failed    int
	failures  []Failure
}

func (t *tally) add(latency time.Duration, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil {
		t.latencies = append(t.latencies, latency)
		return
	}
	t.failed++
	cause := causeOf(err)
	i := slices.IndexFunc(t.failures, func(f Failure) bool { return f.Cause == cause })
	if i < 0 {
		if i = min(len(t.failures), maxCauses); i == maxCauses {
			cause = "other"
		}
		if i == len(t.failures) {
			t.failures = append(t.failures, Failure{Cause: cause, Example: err.Error()})
		}
	}
	t.failures[i].Count++
}

// causeOf leaves out what differs from phone to phone.
func causeOf(err error) string {
	if refused, ok := errors.AsType[*ue.Refused](err); ok {
		return fmt.Sprintf("%d to %s", refused.Response.Status, refused.Step)
	}
	if errors.Is(err, ue.ErrNoAnswer) {
		return err.Error()
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err.Error()
}

func (t *tally) counts() (succeeded, failed int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.latencies), t.failed
}

func (t *tally) phase(name string, elapsed time.Duration) Phase {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := Phase{Name: name, Succeeded: len(t.latencies), Failed: t.failed, Seconds: elapsed.Seconds(), Failures: append([]Failure{}, t.failures...)}
	slices.SortStableFunc(p.Failures, func(a, b Failure) int { return cmp.Compare(b.Count, a.Count) })
	if p.Succeeded > 0 && elapsed > 0 {
		slices.Sort(t.latencies)
		nearestRank := func(percent int) float64 {
			return float64(t.latencies[(p.Succeeded*percent+99)/100-1].Microseconds()) / 1000
		}
		p.Rate, p.Latency = float64(p.Succeeded)/p.Seconds, Latency{nearestRank(50), nearestRank(90), nearestRank(99), nearestRank(100)}
	}
	return p
}
