// Package web serves a node over HTTP: the control API behind a token, the page,
// /metrics and /healthz.
//
// The token travels only in the Authorization header and never in a cookie, so
// no browser sends it on behalf of another site's page. The checks of Host and
// Origin are a second line behind that.
package web

import (
	"cmp"
	"embed"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway"
)

const (
	// maxConnections bounds the open connections. Further ones are closed at once.
	maxConnections = 512
	maxHeader      = 64 << 10
	headerTimeout  = 10 * time.Second
	// stallTimeout is how long a caller may send or read nothing. There is no
	// limit on a whole request, since an import or a listener may run for hours.
	stallTimeout = time.Minute
)

//go:embed page
var embedded embed.FS

// Config says where a server listens, and which host names it accepts.
type Config struct {
	Address gateway.Address
	// Hosts are the names that callers may use, beside localhost, IP addresses and
	// the one in Address.
	Hosts []string
}

// Server is an HTTP server for one node.
type Server struct {
	listener net.Listener
	hosts    []string
	stall    time.Duration
	server   *http.Server
	served   chan struct{}
}

// Listen checks the configuration and takes the port.
func Listen(config Config) (s *Server, err error) {
	s = &Server{stall: stallTimeout}
	if s.hosts, err = parseHosts(config); err != nil {
		return nil, err
	}
	if s.listener, err = config.Address.Listen(); err != nil {
		return nil, err
	}
	return s, nil
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Serve serves a node in the background. The collectors add to its metrics.
func (s *Server) Serve(node *waypost.Node, token string, collectors ...prometheus.Collector) {
	m := newMetrics(node, collectors)
	mux := http.NewServeMux()
	mux.Handle("/v1/", sameOrigin(withToken(token, api.Handler(node))))
	for pattern, handler := range openRoutes(node, m) {
		mux.Handle(pattern, handler)
	}
	page, _ := fs.Sub(embedded, "page") // the path is valid
	mux.Handle("GET /{$}", http.FileServerFS(page))
	mux.Handle("GET /{file}", http.FileServerFS(page))
	s.server = &http.Server{
		Handler: paced(s.stall, m.observe(withHeaders(knownHost(s.hosts, mux)))), MaxHeaderBytes: maxHeader,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: s.stall, WriteTimeout: s.stall, IdleTimeout: s.stall,
		ConnState: atMost(maxConnections),
	}
	s.served = make(chan struct{})
	go func() {
		defer close(s.served)
		_ = s.server.Serve(s.listener) // it ends only when it is closed
	}()
}

// openRoutes need no token, so they show no record, name or address.
func openRoutes(node *waypost.Node, m *metrics) map[string]http.Handler {
	return map[string]http.Handler{
		"GET /metrics":      sameOrigin(m.handler()),
		"GET " + healthPath: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { serveHealth(w, r, node.Status()) }),
		"GET /openapi.yaml": http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "text/yaml; charset=utf-8")
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(api.OpenAPI))
		}),
	}
}

// serveHealth says whether the node is ready. With strict, it must also be well.
func serveHealth(w http.ResponseWriter, r *http.Request, status waypost.Status) {
	strict, err := strconv.ParseBool(cmp.Or(r.URL.Query().Get("strict"), strconv.FormatBool(r.URL.Query().Has("strict"))))
	switch {
	case err != nil:
		http.Error(w, "strict must be 1 or 0", http.StatusBadRequest)
	case !status.Ready:
		http.Error(w, "not ready", http.StatusServiceUnavailable)
	case strict && status.Health != waypost.HealthOK:
		http.Error(w, status.Health, http.StatusServiceUnavailable)
	default:
		_, _ = io.WriteString(w, "ok\n")
	}
}

// Close ends the requests in progress and gives the port back.
func (s *Server) Close() error {
	if s.server == nil {
		return s.listener.Close()
	}
	err := s.server.Close()
	<-s.served
	return err
}
