package regevent

import "github.com/imscore/imscore/pkg/sip"

// dialog is a [sip.Dialog] kept as text, in a third of the space: each
// registered phone has two for days.
type dialog struct {
	callID, local, remote, target string
	routes                        []string
	localSeq, remoteSeq           uint32
}

func compact(d *sip.Dialog) dialog {
	return dialog{
		callID: d.CallID, local: d.Local.String(), remote: d.Remote.String(), target: d.Target.String(),
		routes: d.Routes, localSeq: d.LocalSeq, remoteSeq: d.RemoteSeq,
	}
}

func (d *dialog) expand() *sip.Dialog {
	full := &sip.Dialog{CallID: d.callID, Routes: d.routes, LocalSeq: d.localSeq, RemoteSeq: d.remoteSeq}
	full.Local, _ = sip.ParseAddress(d.local) // they have been parsed before
	full.Remote, _ = sip.ParseAddress(d.remote)
	full.Target, _ = sip.ParseURI(d.target)
	return full
}

func (d *dialog) localTag() string {
	_, params := sip.SplitParams(d.local)
	return params.Get("tag")
}
