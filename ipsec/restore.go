package ipsec

import "time"

// Restore puts back an established set of an earlier process, which the caller
// has installed. The new set comes first: an old one does not stand alone.
func (s *Sets) Restore(e Entry) {
	if e.Slot == New {
		e.InUse = true
	} else {
		s.slots[New].InUse = !e.InUse
	}
	s.slots[e.Slot] = &e
}

// Retracted undoes [Sets.Authenticated] when the 200 cannot be sent after all.
// The set id is a temporary one again until the given time, and the set that
// began a re-authentication goes on as the latest.
func (s *Sets) Retracted(id ID, by time.Time) []Action {
	if !s.holds(New, id) {
		return nil
	}
	actions := s.remove(nil, Temporary)
	set, old := s.slots[New], s.slots[Old]
	set.Slot, set.InUse, s.initiator = Temporary, false, 0
	if old != nil {
		old.Slot, old.InUse, s.initiator = New, true, old.Set.ID()
	}
	s.slots = [3]*Entry{Temporary: set, New: old}
	s.shorten(Temporary, by)
	return actions
}
