// Package health runs the health checks of a node's own services. A check comes
// only from the node's operator, never from the network.
package health

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/errkind"
)

// timeout is how long a service has to answer a check.
const timeout = 3 * time.Second

// transport uses no proxy, and a new connection each time, as a new caller would.
var transport = &http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10}

// Check is a way to tell whether a service works. The zero Check always passes.
type Check struct{ hostPort, url string }

// Parse reads the check of the service at addr: "" for none, "tcp" to connect to
// addr, or an HTTP URL to get.
func Parse(check, addr string) (Check, error) {
	switch check {
	case "":
		return Check{}, nil
	case "tcp":
		host, port, err := discovery.HostPort(addr)
		if err == nil && (host == "" || port == 0) {
			err = errkind.Invalid("the check tcp needs a host and a port in the address, and %q lacks one", addr)
		}
		return Check{hostPort: net.JoinHostPort(host, strconv.Itoa(int(port)))}, err
	}
	_, _, errAddr := discovery.HostPort(check)
	if u, err := url.Parse(check); err != nil || errAddr != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return Check{}, errkind.Invalid("%.80q is not a health check: use tcp, or an http:// or https:// URL", check)
	}
	return Check{url: check}, nil
}

// Run says why the service does not work, if it does not. A URL passes with a
// status below 400, and a redirect is not followed.
func (c Check) Run(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	switch {
	case c.hostPort != "":
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", c.hostPort)
		if err != nil {
			return err
		}
		return conn.Close()
	case c.url != "":
		return get(ctx, c.url)
	}
	return nil
}

func get(ctx context.Context, target string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return err
	}
	client := http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	if response.StatusCode >= http.StatusBadRequest {
		err = fmt.Errorf("%s answers with status %d", request.URL.Redacted(), response.StatusCode)
	}
	return errors.Join(err, response.Body.Close())
}
