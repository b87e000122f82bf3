package auth

import (
	"strconv"
	"testing"
	"time"
)

func TestChallengesAreBounded(t *testing.T) {
	p := newPending(time.Hour, nil)
	defer p.close()
	key := func(i int) challengeKey { return challengeKey{"nonce", strconv.Itoa(i)} }
	for i := range 100 {
		p.add(&challenge{challengeKey: key(i), impi: "one"})
	}
	if len(p.byKey) != maxPendingPerUser || p.byKey[key(0)] == nil || p.byKey[key(99)] == nil {
		t.Fatalf("one user has %d challenges, or has lost the first or the last", len(p.byKey))
	}
	for i := range maxPending {
		p.add(&challenge{challengeKey: key(100 + i), impi: strconv.Itoa(i)})
	}
	if len(p.byKey) != maxPending || len(p.byIMPI) != maxPending || p.byAge.Len() != maxPending || p.has("one") {
		t.Fatalf("%d challenges of %d users are held", len(p.byKey), len(p.byIMPI))
	}
}
