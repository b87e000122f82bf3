package ue

import (
	"sync"

	"github.com/imscore/imscore/pkg/aka"
)

// indBits is the length of IND, the low part of a sequence number (TS 33.102 C.3.2).
const indBits = 5

// SIM is a USIM. It remembers sequence numbers, so hand the same one to a phone
// that stands for the same handset after a reboot.
type SIM struct {
	algorithm aka.Algorithm

	mu      sync.Mutex
	seq     [1 << indBits]aka.SQN // the highest SEQ accepted under each IND
	highest aka.SQN
}

// NewSIM returns an unused SIM for [aka.Milenage] or [aka.XOR].
func NewSIM(algorithm aka.Algorithm) *SIM { return &SIM{algorithm: algorithm} }

// SQN returns the highest sequence number that the SIM has accepted.
func (s *SIM) SQN() aka.SQN {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.highest
}

// SetSQN ages the SIM: under every IND, only a higher SEQ than that of sqn is fresh.
func (s *SIM) SetSQN(sqn aka.SQN) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.highest = sqn
	for ind := range s.seq {
		s.seq[ind] = sqn >> indBits
	}
}

// authenticate is TS 33.102 6.3.3 and C.2.2. A stale challenge yields an AUTS.
func (s *SIM) authenticate(rand aka.RAND, autn aka.AUTN) (aka.Derived, *aka.AUTS, error) {
	derived, sqn, err := aka.Verify(s.algorithm, rand, autn)
	if err != nil {
		return aka.Derived{}, nil, ErrMAC
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	seq, ind := sqn>>indBits, sqn%(1<<indBits)
	if seq <= s.seq[ind] {
		return aka.Derived{}, new(aka.NewAUTS(s.algorithm, rand, s.highest)), nil
	}
	s.seq[ind], s.highest = seq, max(s.highest, sqn)
	return derived, nil, nil
}
