package transport

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/coder/websocket"

	"github.com/imscore/imscore/pkg/sip"
)

const (
	sipSubprotocol   = "sip" // RFC 7118 4.1
	maxHandshakeSize = 16 << 10
)

// readWebSocket serves RFC 7118: each WebSocket message is one SIP message.
func (c *conn) readWebSocket(stream net.Conn) error {
	ws, err := upgrade(stream)
	if err != nil {
		return err
	}
	defer func() { _ = ws.CloseNow() }()
	ws.SetReadLimit(sip.MaxMessageSize)
	c.ready(func(data []byte) error {
		ctx, cancel := context.WithTimeout(c.layer.ctx, transferTimeout)
		defer cancel()
		if utf8.Valid(data) {
			return ws.Write(ctx, websocket.MessageText, data)
		}
		return ws.Write(ctx, websocket.MessageBinary, data)
	})
	_ = stream.SetReadDeadline(time.Now().Add(firstMessageTimeout)) // Read reports a closed connection
	for {
		_, data, err := ws.Read(c.layer.ctx)
		if err != nil {
			return err
		}
		if bytes.Equal(data, ping) {
			_ = c.enqueue(outgoing{data: pong}) // Read reports a closed connection
			continue
		}
		_ = stream.SetReadDeadline(time.Time{})
		c.deliver(data, 0)
	}
}

// upgrade answers the one HTTP request that such a connection carries.
func upgrade(stream net.Conn) (*websocket.Conn, error) {
	_ = stream.SetDeadline(time.Now().Add(transferTimeout)) // ReadRequest reports a closed connection
	req, err := http.ReadRequest(bufio.NewReader(io.LimitReader(stream, maxHandshakeSize)))
	if err != nil {
		return nil, err
	}
	// Any origin may connect: SIP authenticates the user, and no cookie does.
	options := &websocket.AcceptOptions{Subprotocols: []string{sipSubprotocol}, OriginPatterns: []string{"*"}}
	ws, err := websocket.Accept(&handshake{stream: stream, header: http.Header{}}, req, options)
	if err != nil {
		return nil, err
	}
	if ws.Subprotocol() != sipSubprotocol {
		_ = ws.Close(websocket.StatusPolicyViolation, "the subprotocol must be sip")
		return nil, errors.New("the client did not offer the sip subprotocol")
	}
	return ws, stream.SetDeadline(time.Time{})
}

// handshake is the http.ResponseWriter that websocket.Accept needs.
type handshake struct {
	stream net.Conn
	header http.Header
}

func (h *handshake) Header() http.Header         { return h.header }
func (h *handshake) Write(b []byte) (int, error) { return h.stream.Write(b) }

func (h *handshake) WriteHeader(status int) {
	resp := http.Response{StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Header: h.header}
	if status != http.StatusSwitchingProtocols {
		resp.ContentLength = -1 // the text that follows ends with the connection
	}
	_ = resp.Write(h.stream) // the next read reports a closed connection
}

func (h *handshake) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return h.stream, bufio.NewReadWriter(bufio.NewReader(h.stream), bufio.NewWriter(h.stream)), nil
}
