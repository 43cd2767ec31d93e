package health

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/waypost/waypost/internal/errkind"
)

func TestChecksPassOnlyWhileTheServiceAnswersWell(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/broken", http.StatusFound)
		case "/broken":
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	passes := func(text string) bool {
		check, err := Parse(text, server.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		return check.Run(t.Context()) == nil
	}
	for text, want := range map[string]bool{"tcp": true, server.URL: true, server.URL + "/moved": true, server.URL + "/broken": false} {
		if passes(text) != want {
			t.Errorf("%s: passes is not %v", text, want)
		}
	}
	server.Close()
	if passes("tcp") || passes(server.URL) {
		t.Error("a closed server passes")
	}
}

func TestOnlyTCPAndHTTPAreChecks(t *testing.T) {
	for _, bad := range [][2]string{
		{"ping", "127.0.0.1:80"}, {"ftp://127.0.0.1/", "127.0.0.1:80"}, {"http://", "127.0.0.1:80"},
		{"http://127.0.0.1:99999/", "127.0.0.1:80"}, {"tcp", "ipp://127.0.0.1/queue"},
	} {
		if _, err := Parse(bad[0], bad[1]); !errors.Is(err, errkind.ErrInvalid) {
			t.Errorf("%q: got %v", bad, err)
		}
	}
}
