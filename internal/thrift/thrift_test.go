package thrift

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func TestAllCoresAreTakenAtOnceAndGivenBackAfterACalm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		start := time.Now()
		// Half a core throughout, and a whole one from the second second to the fourth.
		used := func() time.Duration {
			elapsed := time.Since(start)
			return elapsed/2 + min(max(elapsed-2*time.Second, 0), 2*time.Second)/2
		}
		var changes string
		govern(ctx, used, func(wide bool) { changes += fmt.Sprintf("%v at %v, ", wide, time.Since(start)) })
		if changes != "false at 0s, true at 2.25s, false at 6s, true at 10s, " {
			t.Error(changes)
		}
	})
}
