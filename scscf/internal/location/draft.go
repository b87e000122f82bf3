package location

import "slices"

// Draft is the state of one private identity while [Store.Update] edits it. A
// set that is left without a binding is dropped.
type Draft struct {
	impi  string
	sets  []*Set
	ended []Ended
}

// Sets returns the sets as they now stand.
func (d *Draft) Sets() []*Set { return d.sets }

// SetProfile replaces the profile of the set that it describes, and reports
// whether there is one. Identities that the set loses end as [Rejected].
func (d *Draft) SetProfile(p *Profile) bool {
	at := d.find(p)
	if at < 0 {
		return false
	}
	old := d.sets[at]
	if old.Profile == p {
		return true
	}
	d.sets[at] = &Set{IMPI: d.impi, Profile: p, Bindings: old.Bindings}
	var lost []string
	for _, id := range old.Identities {
		if p.Exact(id.AOR) == nil {
			lost = append(lost, id.AOR)
		}
	}
	if lost != nil {
		for _, b := range old.Bindings {
			d.ended = append(d.ended, Ended{Set: old, Binding: b, Reason: Rejected, Only: lost})
		}
	}
	return true
}

func (d *Draft) find(p *Profile) int {
	return slices.IndexFunc(d.sets, func(set *Set) bool { return set.Overlaps(p) })
}

// Bind puts b, which the caller gives up, into the set that p describes, in
// place of any binding with its ID. A new set takes p as its profile.
func (d *Draft) Bind(p *Profile, b *Binding) {
	at := d.find(p)
	if at < 0 {
		d.sets = append(d.sets, &Set{IMPI: d.impi, Profile: p, Bindings: []*Binding{b}})
		return
	}
	bindings := slices.Clone(d.sets[at].Bindings)
	if i := slices.IndexFunc(bindings, func(old *Binding) bool { return old.ID == b.ID }); i >= 0 {
		bindings[i] = b
	} else {
		bindings = append(bindings, b)
	}
	d.sets[at] = &Set{IMPI: d.impi, Profile: d.sets[at].Profile, Bindings: bindings}
}

// Edit replaces each binding with an edited copy, if edit returns true.
func (d *Draft) Edit(edit func(*Binding) bool) {
	for _, set := range d.sets {
		for _, b := range set.Bindings {
			if edited := *b; edit(&edited) {
				d.Bind(set.Profile, &edited)
			}
		}
	}
}

// End removes the chosen bindings.
func (d *Draft) End(reason Reason, chosen func(*Set, *Binding) bool) {
	for i, set := range d.sets {
		var kept []*Binding
		for _, b := range set.Bindings {
			if chosen(set, b) {
				d.ended = append(d.ended, Ended{Set: set, Binding: b, Reason: reason})
			} else {
				kept = append(kept, b)
			}
		}
		if len(kept) < len(set.Bindings) {
			d.sets[i] = &Set{IMPI: d.impi, Profile: set.Profile, Bindings: kept}
		}
	}
}
