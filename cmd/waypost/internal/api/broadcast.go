package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"unicode/utf8"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/protocols/broadcast"
)

func (s *server) broadcastRoutes() {
	s.mux.Handle("POST /v1/broadcast", unary(s.broadcast))
	s.mux.Handle("GET /v1/listen", stream(s.listen))
}

// broadcast takes the message as the body, byte for byte.
func (s *server) broadcast(r *http.Request) (waypost.Delivery, error) {
	data, err := io.ReadAll(io.LimitReader(r.Body, broadcast.MaxMessage+1))
	if err != nil {
		return waypost.Delivery{}, errkind.Invalid("the request's body was cut short: %v", err)
	}
	return s.node.Broadcast(r.Context(), r.URL.Query().Get("topic"), data)
}

// Broadcast sends a message to every member.
func (c *Client) Broadcast(ctx context.Context, topic string, data []byte) (waypost.Delivery, error) {
	return ask[waypost.Delivery](ctx, c, request{
		method: http.MethodPost, path: "/v1/broadcast", query: url.Values{"topic": {topic}},
		body: bytes.NewReader(data), bodyType: "application/octet-stream",
	})
}

// Heard is a message, or a notice that some were missed.
type Heard struct {
	From  string `json:"from,omitempty"`
	Topic string `json:"topic"`
	// A message has Data if it is UTF-8, and otherwise Binary.
	Data   *string `json:"data,omitempty"`
	Binary []byte  `json:"data_base64,omitempty"`
	// Missed is set in place of a message. It is 0 if the number is not known.
	Missed *int `json:"missed,omitempty"`
}

func (s *server) listen(r *http.Request, out *sender[Heard]) (none struct{}, err error) {
	topic := r.URL.Query().Get("topic")
	listener, err := s.node.Listen(r.Context(), topic)
	if err != nil {
		return none, err
	}
	defer listener.Close()
	return none, out.follow(r.Context(), func() (Heard, error) {
		heard, err := hear(r.Context(), listener)
		heard.Topic = topic
		return heard, err
	})
}

func hear(ctx context.Context, listener *waypost.Listener) (Heard, error) {
	m, err := listener.Next(ctx)
	if missed, ok := errors.AsType[*waypost.MissedError](err); ok {
		return Heard{Missed: &missed.Count}, nil
	}
	if !utf8.Valid(m.Data) {
		return Heard{From: m.From, Binary: m.Data}, err
	}
	return Heard{From: m.From, Data: new(string(m.Data))}, err
}

// Listen subscribes to a topic. It calls opened once no message can be missed, and
// then calls each with every message, until each fails, ctx ends or the node stops.
func (c *Client) Listen(ctx context.Context, topic string, opened func(), each func(Heard) error) error {
	req := request{method: http.MethodGet, path: "/v1/listen", query: url.Values{"topic": {topic}}}
	_, err := receive[Heard, struct{}](ctx, c, req, opened, each)
	return err
}
