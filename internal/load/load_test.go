package load

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imscore/imscore/pkg/aka"
)

func TestAPhaseKeepsToItsRateAndConcurrency(t *testing.T) {
	for name, c := range map[string]struct {
		pacer
		seconds float64
	}{
		"rate":        {pacer{count: 11, rate: 2, concurrency: 100}, 6},
		"concurrency": {pacer{count: 12, concurrency: 3}, 4},
	} {
		synctest.Test(t, func(t *testing.T) {
			var last Progress
			c.progress = func(p Progress) { last = p }
			phase := c.run(t.Context(), func(int) (time.Duration, error) { time.Sleep(time.Second); return time.Second, nil })
			if phase.Succeeded != c.count || phase.Seconds != c.seconds || last.Done != c.count {
				t.Errorf("%s: got %+v after %+v", name, phase, last)
			}
		})
	}
}

func TestAnInterruptedPhaseStartsNothingMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 2500*time.Millisecond)
		defer cancel()
		phase := pacer{count: 100, rate: 1, concurrency: 1}.run(ctx, func(int) (time.Duration, error) { return 0, nil })
		if phase.Succeeded != 3 {
			t.Errorf("got %+v", phase)
		}
	})
}

func TestATallyGivesPercentilesAndBoundsItsCauses(t *testing.T) {
	var results tally
	for i := range 200 {
		results.add(time.Duration(200-i)*time.Millisecond, nil)
	}
	for i := range maxCauses + 5 {
		results.add(0, fmt.Errorf("cause %d", i))
	}
	p := results.phase("", 2*time.Second)
	if p.Rate != 100 || p.Latency != (Latency{100, 180, 198, 200}) || len(p.Failures) != maxCauses+1 || p.Failures[0].Cause != "other" || p.Failures[0].Count != 5 {
		t.Errorf("got %+v", p)
	}
}

func TestPhonesTakeAddressesInTurn(t *testing.T) {
	for prefix, want := range map[string][]byte{"10.0.0.7/32": {7, 7, 7}, "10.0.0.6/31": {6, 7, 6}, "10.0.0.6/30": {5, 6, 5}} {
		var addr netip.Addr
		var got []byte
		for range want {
			addr = nextAddr(netip.MustParsePrefix(prefix), addr)
			got = append(got, addr.As4()[3])
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s gave hosts %v, want %v", prefix, got, want)
		}
	}
}

func TestARangeOfIMSIsKeepsItsLength(t *testing.T) {
	sims, err := NewSIMs("001010000000009", 2, aka.Key{}, aka.Key{})
	if csv := string(sims.CSV()); err != nil || !strings.Contains(csv, "001010000000010,") || !strings.HasSuffix(csv, ",+15550000010\n") {
		t.Errorf("got %q, %v", csv, err)
	}
	for first, count := range map[string]int{"999999999999999": 2, "00101x": 1, "001010000000001": 0} {
		if _, err := NewSIMs(first, count, aka.Key{}, aka.Key{}); err == nil {
			t.Errorf("%d from %s were accepted", count, first)
		}
	}
}
