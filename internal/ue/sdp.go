package ue

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/imscore/imscore/pkg/sip"
)

const (
	sdpType   = "application/sdp"
	mediaPort = 49170 // nothing listens there
)

// direction is a direction attribute (RFC 3264 5.1).
type direction string

const (
	sendRecv direction = "sendrecv"
	sendOnly direction = "sendonly"
	recvOnly direction = "recvonly"
	inactive direction = "inactive"
)

func directionOf(send, receive bool) direction {
	return map[[2]bool]direction{{true, true}: sendRecv, {true, false}: sendOnly, {false, true}: recvOnly, {}: inactive}[[2]bool{send, receive}]
}

// description is what the phone reads of a peer's SDP.
type description struct {
	streams   [][]string // the fields of each m= line
	audio     int        // the stream that the phone takes; -1 if none
	codec     []string   // the rtpmap and fmtp of its first format
	direction direction
	qos       bool // it states preconditions (RFC 3312)
	reserved  bool // the peer's own resources are ready
}

// describedIn reads the SDP of a message, and reports whether it has any.
func describedIn(m *sip.Message) (description, bool) {
	d := description{audio: -1, direction: sendRecv}
	if kind, _ := sip.SplitParams(m.Get(sip.HContentType)); !strings.EqualFold(kind, sdpType) || m.Body() == "" {
		return d, false
	}
	for line := range strings.Lines(m.Body()) {
		line = strings.TrimSpace(line)
		if media, ok := strings.CutPrefix(line, "m="); ok && len(strings.Fields(media)) >= 4 {
			fields := strings.Fields(media)
			if d.audio < 0 && fields[0] == "audio" && fields[1] != "0" {
				d.audio = len(d.streams)
			}
			d.streams = append(d.streams, fields)
		} else if attribute, ok := strings.CutPrefix(line, "a="); ok && d.audio == len(d.streams)-1 {
			d.take(attribute) // of the session, or of our stream
		}
	}
	return d, true
}

func (d *description) take(attribute string) {
	name, value, _ := strings.Cut(attribute, ":")
	switch {
	case slices.Contains([]direction{sendRecv, sendOnly, recvOnly, inactive}, direction(name)):
		d.direction = direction(name)
	case name == "des":
		d.qos = true
	case attribute == "curr:qos local sendrecv":
		d.reserved = true
	case (name == "rtpmap" || name == "fmtp") && d.audio >= 0 && strings.HasPrefix(value, d.streams[d.audio][3]+" "):
		d.codec = append(d.codec, "a="+attribute)
	}
}

// media is our side of the offers and answers of one dialog (RFC 3264).
type media struct {
	addr     netip.Addr
	version  int
	qos      bool // we state preconditions
	reserved bool // our resources are ready
	holding  bool
	peer     description // the last that the peer sent
}

// held reports whether the peer does not want to hear us.
func (m *media) held() bool { return m.peer.direction == sendOnly || m.peer.direction == inactive }

// offer puts an offer in a message. After the first it keeps to what was agreed.
func (m *media) offer(in *sip.Message) { m.write(in, directionOf(true, !m.holding)) }

// answer puts the answer to the peer's last description in a message.
func (m *media) answer(in *sip.Message) {
	peerSends := m.peer.direction == sendRecv || m.peer.direction == sendOnly
	m.write(in, directionOf(!m.held(), peerSends && !m.holding))
}

func (m *media) write(in *sip.Message, d direction) {
	m.version++
	address := "IN IP4 " + m.addr.String()
	if m.addr.Is6() {
		address = "IN IP6 " + m.addr.WithZone("").String()
	}
	lines := []string{"v=0", fmt.Sprintf("o=- 1 %d %s", m.version, address), "s=-", "c=" + address, "t=0 0"}
	if m.peer.streams == nil {
		lines = append(lines, fmt.Sprintf("m=audio %d RTP/AVP 116 8 0", mediaPort), "b=AS:80", "a=rtpmap:116 AMR-WB/16000/1")
		lines = append(lines, m.attributes(d)...)
	}
	for i, stream := range m.peer.streams {
		if i != m.peer.audio {
			lines = append(lines, fmt.Sprintf("m=%s 0 %s %s", stream[0], stream[2], stream[3]))
			continue
		}
		lines = append(lines, fmt.Sprintf("m=audio %d %s %s", mediaPort, stream[2], stream[3]), "b=AS:80")
		lines = slices.Concat(lines, m.peer.codec, m.attributes(d))
	}
	in.SetBody(sdpType, strings.Join(lines, "\r\n")+"\r\n")
}

// attributes states the direction, and the segmented status of RFC 3312 5.1.
func (m *media) attributes(d direction) []string {
	if !m.qos {
		return []string{"a=" + string(d)}
	}
	status := map[bool]string{false: "none", true: "sendrecv"}
	remote := "optional"
	if m.peer.qos {
		remote = "mandatory"
	}
	lines := []string{
		"a=curr:qos local " + status[m.reserved], "a=curr:qos remote " + status[m.peer.reserved],
		"a=des:qos mandatory local sendrecv", "a=des:qos " + remote + " remote sendrecv",
	}
	if m.peer.qos && !m.peer.reserved && !m.reserved {
		lines = append(lines, "a=conf:qos remote sendrecv")
	}
	return append(lines, "a="+string(d))
}
