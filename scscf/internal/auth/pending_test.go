package auth

import (
	"strconv"
	"testing"
	"time"
)

func TestChallengesAreBounded(t *testing.T) {
	p := newPending(time.Hour, nil)
	defer p.close()
	key := func(i int) challengeKey { return challengeKey{nonce: "nonce", callID: strconv.Itoa(i)} }
	for i := range 100 {
		p.add(&challenge{challengeKey: key(i), impi: "one"})
	}
	if len(p.byKey) != maxPendingPerSender || p.byKey[key(99)] == nil {
		t.Fatalf("one sender has %d challenges, or has lost the last", len(p.byKey))
	}
	for i := range maxPending {
		p.add(&challenge{challengeKey: key(100 + i), impi: strconv.Itoa(i)})
	}
	if len(p.byKey) != maxPending || len(p.bySender) != maxPending || len(p.perIMPI) != maxPending || p.byAge.Len() != maxPending || p.has("one") {
		t.Fatalf("%d challenges of %d users are held", len(p.byKey), len(p.perIMPI))
	}
}
