package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/errkind"
)

const (
	servicesPath  = "/v1/services"
	providersPath = "/v1/providers"
)

// Service is a [waypost.Advertisement] in JSON.
type Service struct {
	Name      string            `json:"name"`
	Addr      string            `json:"addr"`
	Attrs     map[string]string `json:"attrs"`
	TTLMillis uint32            `json:"ttl_ms"`
	Check     string            `json:"check,omitempty"`
	Scheme    string            `json:"scheme"`
	Range     int               `json:"range,omitempty"`
	Problem   string            `json:"problem,omitempty"`
}

// Services is what a node advertises.
type Services struct {
	Services []Service `json:"services"`
}

// Withdrawal names a service that is no longer advertised.
type Withdrawal struct {
	Withdrawn string `json:"withdrawn"`
}

// Provider is a [waypost.Provider] in JSON.
type Provider struct {
	PeerID    string            `json:"peer_id"`
	Addr      string            `json:"addr"`
	RTTMillis *float64          `json:"rtt_ms"` // null if nothing is known
	Attrs     map[string]string `json:"attrs"`
	Confirmed bool              `json:"confirmed"`
}

// Found is a [waypost.Found] in JSON.
type Found struct {
	Providers []Provider `json:"providers"`
	Messages  int        `json:"messages"`
	Missing   []string   `json:"missing,omitempty"`
}

func (s *server) serviceRoutes() {
	s.mux.Handle("GET "+servicesPath, unary(s.services))
	s.mux.Handle("POST "+servicesPath, unary(s.advertise))
	s.mux.Handle("DELETE "+servicesPath, unary(s.withdraw))
	s.mux.Handle("GET "+providersPath, unary(s.findService))
}

func serviceOf(a waypost.Advertisement) Service {
	return Service{a.Name, a.Addr, a.Attrs, uint32(a.TTL.Milliseconds()), a.Check, a.Scheme, a.Range, a.Problem}
}

func (s *server) services(r *http.Request) (Services, error) {
	advertised, err := s.node.Services(r.Context())
	if err != nil {
		return Services{}, err
	}
	list := Services{make([]Service, len(advertised))}
	for i, a := range advertised {
		list.Services[i] = serviceOf(a)
	}
	return list, nil
}

// Services lists what the node advertises.
func (c *Client) Services(ctx context.Context) (Services, error) {
	return ask[Services](ctx, c, request{method: http.MethodGet, path: servicesPath})
}

func (s *server) advertise(r *http.Request) (Service, error) {
	body, err := readBody[Service](r, maxBody)
	if err != nil {
		return Service{}, err
	}
	a, err := s.node.Advertise(r.Context(), waypost.Service{
		Name: body.Name, Addr: body.Addr, Attrs: body.Attrs, TTL: time.Duration(body.TTLMillis) * time.Millisecond,
		Check: body.Check, Scheme: body.Scheme, Range: body.Range,
	})
	return serviceOf(a), err
}

// Advertise offers a service.
func (c *Client) Advertise(ctx context.Context, s waypost.Service) (Service, error) {
	// JSON encoding rounds the TTL and replaces invalid UTF-8, so the node could not
	// refuse them. Check here.
	_, err := discovery.Offer{Service: s.Name, Addr: s.Addr, Attrs: s.Attrs, TTL: s.TTL, Range: s.Range}.Normalize()
	if err != nil {
		return Service{}, errkind.Invalid("%v", err)
	}
	req, err := withJSON(http.MethodPost, servicesPath, serviceOf(waypost.Advertisement{Service: s}))
	if err != nil {
		return Service{}, err
	}
	return ask[Service](ctx, c, req)
}

func (s *server) withdraw(r *http.Request) (Withdrawal, error) {
	name := r.URL.Query().Get("name")
	if err := s.node.Withdraw(r.Context(), name); err != nil {
		return Withdrawal{}, err
	}
	return Withdrawal{strings.ToLower(name)}, nil
}

// Withdraw ends an advertisement.
func (c *Client) Withdraw(ctx context.Context, name string) (Withdrawal, error) {
	if _, err := discovery.ParseName(name); err != nil {
		return Withdrawal{}, errkind.Invalid("%v", err)
	}
	return ask[Withdrawal](ctx, c, request{method: http.MethodDelete, path: servicesPath, query: url.Values{"name": {name}}})
}

func (s *server) findService(r *http.Request) (Found, error) {
	query := r.URL.Query()
	options, err := findOptions(query)
	if err != nil {
		return Found{}, err
	}
	found, err := s.node.FindService(r.Context(), query.Get("name"), options)
	if found.Providers == nil {
		return Found{}, err
	}
	out := Found{Providers: make([]Provider, len(found.Providers)), Messages: found.Messages, Missing: found.Missing}
	for i, p := range found.Providers {
		out.Providers[i] = Provider{PeerID: p.PeerID, Addr: p.Addr, Attrs: p.Attrs, Confirmed: p.Confirmed}
		if p.RTT >= 0 {
			out.Providers[i].RTTMillis = new(millis(p.RTT))
		}
	}
	return out, err
}

func findOptions(query url.Values) (options waypost.FindOptions, err error) {
	options.Scheme, options.Where = query.Get("scheme"), map[string]string{}
	for _, pair := range query["where"] {
		name, value, ok := strings.Cut(pair, "=")
		if !ok {
			return options, errkind.Invalid("where must have the form NAME=VALUE, not %.80q", pair)
		}
		options.Where[name] = value
	}
	if options.Limit, err = wholeParam(query, "limit"); err == nil {
		options.Range, err = wholeParam(query, "range")
	}
	return options, err
}

// FindService lists the providers of a service.
func (c *Client) FindService(ctx context.Context, name string, o waypost.FindOptions) (Found, error) {
	if _, err := (discovery.Query{Service: name, Where: o.Where, Limit: o.Limit, Range: o.Range}).Normalize(); err != nil {
		return Found{}, errkind.Invalid("%v", err)
	}
	query := url.Values{"name": {name}, "scheme": {o.Scheme}, "limit": {strconv.Itoa(o.Limit)}, "range": {strconv.Itoa(o.Range)}}
	for attr, value := range o.Where {
		query.Add("where", attr+"="+value)
	}
	return ask[Found](ctx, c, request{method: http.MethodGet, path: providersPath, query: query})
}
