package pcscf

import "github.com/imscore/imscore/pkg/sip"

// urgent recognises an emergency call or registration, which overload spares.
func (p *PCSCF) urgent(req *sip.Message) bool {
	if req.Method == sip.Register {
		return contactURI(req).Params.Has("sos")
	}
	return p.isEmergency(req.RequestURI)
}

// wanted spares the idle connection of a registered phone.
func (p *PCSCF) wanted(flow sip.Flow) bool { return p.contacts.Uses(flow) }
