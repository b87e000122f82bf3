package proxy

import (
	"cmp"
	"slices"

	"github.com/imscore/imscore/pkg/sip"
)

// best chooses among the failures of all branches (RFC 3261 16.7 steps 6, 7).
func best(failures []*sip.Message) *sip.Message {
	chosen := slices.MinFunc(failures, func(a, b *sip.Message) int { return cmp.Compare(rank(a), rank(b)) })
	switch chosen.Status {
	case sip.StatusServiceUnavailable:
		// A 503 would tell the previous hop that this element is the one that is down.
		chosen.Status, chosen.Reason = sip.StatusInternalError, sip.StatusInternalError.Phrase()
	case sip.StatusUnauthorized, sip.StatusProxyAuthRequired:
		for _, other := range failures {
			if other != chosen && (other.Status == sip.StatusUnauthorized || other.Status == sip.StatusProxyAuthRequired) {
				addChallenges(chosen, other)
			}
		}
	}
	return chosen
}

func addChallenges(to, from *sip.Message) {
	for _, h := range []sip.Header{sip.HWWWAuthenticate, sip.HProxyAuthenticate} {
		for challenge := range from.Lines(h) {
			to.Add(h, challenge)
		}
	}
}

// rank is lower for a better response: a 6xx, then by class. Within a class,
// one that tells the caller how to retry comes first, and one that only says
// that a branch went nowhere comes last.
func rank(resp *sip.Message) int {
	class := resp.Status.Class() % 6 * 10
	switch resp.Status {
	case sip.StatusUnauthorized, sip.StatusProxyAuthRequired, sip.StatusUnsupportedMediaType,
		sip.StatusBadExtension, sip.StatusSessionIntervalTooSmall, sip.StatusAddressIncomplete:
		return class
	case sip.StatusRequestTimeout, sip.StatusFlowFailed, sip.StatusServiceUnavailable:
		return class + 2
	}
	return class + 1
}
