package throttle

import (
	"net/netip"
	"strconv"
	"testing"
	"testing/synctest"
	"time"
)

func wrong() bool { return false }

func TestADayAllowsAboutThreeHundredGuessesFromAnIPv6Prefix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table
		from, guesses := netip.MustParseAddr("2001:db8::1"), 0
		for range 24 * 3600 {
			from = from.Next()
			_, _ = table.Try("alice", from, func() bool { guesses++; return false })
			time.Sleep(time.Second)
		}
		if guesses < 288 || guesses > 305 {
			t.Errorf("%d guesses were checked", guesses)
		}
		time.Sleep(memory)
		if right, _ := table.Try("bob", from, func() bool { return true }); !right || len(table.byKey) != 0 {
			t.Errorf("%d entries are left", len(table.byKey))
		}
	})
}

func TestTableIsBounded(t *testing.T) {
	var table Table
	for i := range maxGuessers + 10 {
		_, _ = table.Try(strconv.Itoa(i), netip.IPv6Loopback(), wrong)
	}
	if len(table.byKey) != maxGuessers || table.byAge.Len() != maxGuessers {
		t.Errorf("it has %d entries", len(table.byKey))
	}
}
