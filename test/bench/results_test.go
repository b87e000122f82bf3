package bench

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/imscore/imscore/internal/text"
)

// figure is a row of the table. With a baseline, its target is for the ratio of
// imscore to that.
type figure struct {
	name, baseline  string
	atLeast, atMost float64 // 0 is no target
}

type series struct {
	figure
	system string
}

type results struct {
	log io.Writer

	mu      sync.Mutex
	figures []figure
	samples map[series][]float64
	notes   []string
}

func (r *results) add(f figure, system string, value float64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.samples == nil {
		r.samples = map[series][]float64{}
	}
	if !slices.Contains(r.figures, f) {
		r.figures = append(r.figures, f)
	}
	r.samples[series{f, system}] = append(r.samples[series{f, system}], value)
	fmt.Fprintf(r.log, "%s, %s: %s\n", f.name, system, number(value))
}

// note adds a remark below the table.
func (r *results) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.notes = append(r.notes, fmt.Sprintf(format, args...))
}

// median is NaN without a sample.
func (r *results) median(f figure, system string) float64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	sorted := slices.Sorted(slices.Values(r.samples[series{f, system}]))
	if n := len(sorted); n > 0 {
		return (sorted[(n-1)/2] + sorted[n/2]) / 2
	}
	return math.NaN()
}

func (r *results) print(w io.Writer) error {
	var rows [][]string
	for _, f := range r.figures {
		rows = append(rows, r.row(f))
	}
	err := text.Table(w, []string{"MEASURE", "IMSCORE", "AGAINST", "RATIO", "TARGET", "VERDICT"}, rows)
	for _, note := range r.notes {
		fmt.Fprintln(w, note)
	}
	return err
}

func (r *results) row(f figure) []string {
	ours, theirs := r.median(f, imscore), r.median(f, f.baseline)
	judged, against, target, verdict := ours, "", "", "missed"
	if f.baseline != "" {
		judged = ours / theirs
	}
	if !math.IsNaN(theirs) {
		against = fmt.Sprintf("%s (%s)", number(theirs), f.baseline)
	}
	switch {
	case f.atLeast != 0:
		target = fmt.Sprint(">= ", f.atLeast)
	case f.atMost != 0:
		target = fmt.Sprint("<= ", f.atMost)
	}
	switch {
	case target == "" || number(judged) == "":
		verdict = ""
	case judged >= f.atLeast && (f.atMost == 0 || judged <= f.atMost):
		verdict = "met"
	}
	return []string{f.name, number(ours), against, number(ours / theirs), target, verdict}
}

func number(x float64) string {
	switch {
	case math.IsNaN(x) || math.IsInf(x, 0):
		return ""
	case x >= 100:
		return fmt.Sprintf("%.0f", x)
	}
	return fmt.Sprintf("%.2f", x)
}

func TestTheTableJudgesMedians(t *testing.T) {
	for want, f := range map[string]figure{
		"2.00|5.00 (kamailio)|0.40|<= 0.5|met":  {baseline: kamailio, atMost: 0.5},
		"2.00|5.00 (kamailio)|0.40|>= 1|missed": {baseline: kamailio, atLeast: 1},
		"2.00|||<= 1|missed":                    {atMost: 1},
		"2.00|||<= 1|":                          {baseline: "absent", atMost: 1},
	} {
		r := &results{log: io.Discard}
		for system, samples := range map[string][]float64{imscore: {9, 1, 2}, kamailio: {6, 4}} {
			for _, sample := range samples {
				r.add(f, system, sample)
			}
		}
		if got := strings.Join(r.row(f)[1:], "|"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
