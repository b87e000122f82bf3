package e2e

import (
	"context"
	"net"
	"net/http"
	"testing"

	"github.com/coder/websocket"

	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/test/internal/lab"
)

func TestABrowserRegistersAndIsCalledOverSecureWebSocket(t *testing.T) {
	t.Parallel()
	l, bob := newHiddenLab(t, "")
	raw := l.connect(0, 5443)
	client := &http.Client{Transport: &http.Transport{
		TLSClientConfig: l.trust(), DialContext: func(context.Context, string, string) (net.Conn, error) { return raw, nil },
	}}
	ws, _, err := websocket.Dial(lab.Context(t), "wss://"+l.port(5443).String(), &websocket.DialOptions{ //nolint:bodyclose // the connection owns it
		HTTPClient: client, Subprotocols: []string{"sip"}, HTTPHeader: http.Header{"Origin": {"https://phone.invalid"}},
	})
	lab.Must(t, err)
	ann := l.hiddenPhone(websocket.NetConn(t.Context(), ws, websocket.MessageText), sip.WSS, "df7jal23ls0d.invalid")
	ann.exchange(ann.newRequest(sip.IM, "tel:"+l.number(2)), sip.StatusForbidden)
	ann.register()
	ann.ping()
	ann.takeCall(bob)

	text := ann.newRequest(sip.IM, "tel:"+l.number(2))
	text.SetBody("text/plain", "from a browser")
	ann.exchange(text, sip.StatusOK)
	got, err := bob.NextMessage(lab.Context(t))
	if lab.Must(t, err); got.From.User != "ann" || got.Text != text.Body() {
		t.Errorf("Bob got:\n%s", got.Request)
	}

	lab.Must(t, ws.Close(websocket.StatusGoingAway, "the tab was closed"))
	l.wantRefusal(bob.SendMessage(lab.Context(t), "ann", "too late"), sip.StatusTemporarilyUnavailable)
}
