package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/waypost/waypost/records"
)

const healthPath = "/healthz"

// policy lets the page load its own files and call its own node. Trusted types
// make the browser refuse any string as HTML, whatever the script does.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

func withHeaders(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	}
}

func parseHosts(config Config) ([]string, error) {
	hosts := []string{"localhost", strings.ToLower(strings.TrimSuffix(config.Address.Host, "."))}
	for _, host := range config.Hosts {
		key, err := records.NewKey(records.DNS, host)
		if err != nil {
			return nil, fmt.Errorf("%.80q is not a host name: give one such as waypost.example.org, with no port. An IP address needs no mention", host)
		}
		hosts = append(hosts, key.Value())
	}
	return hosts, nil
}

// knownHost stops DNS rebinding, where another site points its own name at this
// server. The health check is exempt, since load balancers ask for it under any
// name.
func knownHost(hosts []string, next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		host := strings.ToLower(strings.TrimSuffix((&url.URL{Host: r.Host}).Hostname(), "."))
		if _, err := netip.ParseAddr(host); err != nil && !slices.Contains(hosts, host) && r.URL.Path != healthPath {
			refuse(w, http.StatusForbidden, "forbidden",
				fmt.Sprintf("this node does not go by the name %.80q: use its IP address, or run it with --http-host NAME", host))
			return
		}
		next.ServeHTTP(w, r)
	}
}

// sameOrigin refuses what a browser sends for another site's page. Unlike
// [http.CrossOriginProtection] it covers GET, which reads records.
func sameOrigin(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		site, origin := r.Header.Get("Sec-Fetch-Site"), r.Header.Get("Origin")
		ours := site == "same-origin" || site == "none"
		if site == "" {
			ours = origin == "" || origin == "http://"+r.Host || origin == "https://"+r.Host
		}
		if !ours {
			refuse(w, http.StatusForbidden, "forbidden", "another site's page may not call this node")
			return
		}
		next.ServeHTTP(w, r)
	}
}

func withToken(token string, next http.Handler) http.HandlerFunc {
	want := sha256.Sum256([]byte(token))
	return func(w http.ResponseWriter, r *http.Request) {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(strings.TrimSpace(given)))
		if !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", `Bearer realm="waypost"`)
			refuse(w, http.StatusUnauthorized, "unauthorized",
				"the token is missing or wrong: send the header Authorization: Bearer TOKEN, with the text of "+tokenName+" in the node's folder")
			return
		}
		next.ServeHTTP(w, r)
	}
}

// refuse answers in the shape of the API's own failures.
func refuse(w http.ResponseWriter, status int, code, why string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Connection", "close") // so that the body is not waited for
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(map[string]string{"code": code, "error": why}) // the caller may have gone
}
