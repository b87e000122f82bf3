package access

import "github.com/imscore/imscore/pkg/sip"

// Uses reports whether a flow has an SA set, or is the link of a contact.
func (r *Registry) Uses(flow sip.Flow) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.bySource[flow.Remote] {
		if c.Link.Flow == flow {
			return true
		}
	}
	return r.pairs[pairOf(flow)].contact != nil
}
