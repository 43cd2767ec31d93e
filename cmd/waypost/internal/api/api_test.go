package api

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
	"github.com/waypost/waypost/records"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startNode(t *testing.T) *waypost.Node { return gatewaytest.Start(t, 1, waypost.Config{})[0] }

// connect serves a handler in a folder too deep for a socket's address.
func connect(t *testing.T, handler http.Handler) (*Client, string) {
	dir := filepath.Join(t.TempDir(), strings.Repeat("deep/", 40))
	must(t, os.MkdirAll(dir, 0o700))
	socket, err := Serve(dir, handler)
	must(t, err)
	t.Cleanup(func() { must(t, socket.Close()) })
	client := NewClient(dir)
	t.Cleanup(client.Close)
	return client, dir
}

func numbered(i int) records.Record {
	key, _ := records.NewKey(records.DNS, fmt.Sprintf("h%d.example.org", i))
	return records.Record{Keys: []records.Key{key}}
}

func TestRoutesAnswerWithTheStatusOfTheirOutcome(t *testing.T) {
	handler := Handler(startNode(t))
	const record = `{"keys":{"ip":"192.0.2.1"}}`
	for _, c := range []struct {
		request, body string
		status        int
		words         string
	}{
		{"POST /v1/records", record, 200, `"id":"ip:192.0.2.1"`},
		{"GET /v1/records?key=192.0.2.1", "", 200, `"complete":true`},
		{"GET /v1/records?key=192.0.2.2", "", 404, `"code":"not_found"`},
		{"GET /v1/records?key=ip:192.0.2", "", 400, `"code":"invalid"`},
		{"GET /v1/records", "", 400, "a key is missing"},
		{"GET /v1/search?pattern=*", "", 200, `{"code":"ok","result":{"complete":true}}`},
		{"GET /v1/search?pattern=*&within=near", "", 400, "metres"},
		{"DELETE /v1/records?key=192.0.2.1&all=perhaps", "", 400, "true or false"},
		{"POST /v1/records", "{", 400, "JSON"},
		{"POST /v1/records", strings.Repeat(" ", maxBody) + record, 400, "limit"},
		{"POST /v1/import", record + "\n\n{}\n", 400, `line 3: the record has no key`},
		{"POST /v1/import", record + "\n" + strings.Repeat("x", maxBody+1), 400, `"result":{"imported":1}`},
		{"DELETE /v1/records?id=ip:192.0.2.1", "", 200, `{"removed":1}`},
	} {
		method, target, _ := strings.Cut(c.request, " ")
		got := httptest.NewRecorder()
		handler.ServeHTTP(got, httptest.NewRequest(method, target, strings.NewReader(c.body)))
		if got.Code != c.status || !strings.Contains(got.Body.String(), c.words) {
			t.Errorf("%s: got %d %s, want %d and %s", c.request, got.Code, got.Body, c.status, c.words)
		}
	}
}

func TestImportThatStopsSaysWhatWasStored(t *testing.T) {
	const count = 300
	client, _ := connect(t, Handler(startNode(t)))
	stopped := errors.New("the input ended early")
	stored, err := client.PutAll(t.Context(), func(put func(records.Record) error) error {
		for i := range count {
			must(t, put(numbered(i)))
		}
		return stopped
	})
	exported := 0
	_, failed := client.Search(t.Context(), everything, func(records.Record) error { exported++; return nil })
	must(t, failed)
	if stored != count || exported != count || !errors.Is(err, stopped) {
		t.Errorf("stored %d and exported %d of %d: %v", stored, exported, count, err)
	}
}

func TestImportIntoANodeThatFailsHearsWhy(t *testing.T) {
	node := startNode(t)
	client, _ := connect(t, Handler(node))
	must(t, node.Close())
	_, err := client.PutAll(t.Context(), func(put func(records.Record) error) (err error) {
		for i := 0; err == nil && i < 1e6; i++ {
			err = put(numbered(i))
		}
		return err
	})
	if !errors.Is(err, waypost.ErrUnavailable) || !strings.Contains(err.Error(), "the node is closed") {
		t.Errorf("got %v", err)
	}
}

func TestStreamThatIsCutShortIsAnError(t *testing.T) {
	client, _ := connect(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = (&sender[records.Record]{w: w}).send(numbered(1))
	}))
	seen := 0
	_, err := client.Search(t.Context(), everything, func(records.Record) error { seen++; return nil })
	if seen != 1 || !errors.Is(err, waypost.ErrUnavailable) {
		t.Errorf("saw %d records, and then %v", seen, err)
	}
}

func TestSocketThatAnswersIsNotReplaced(t *testing.T) {
	client, dir := connect(t, Handler(startNode(t)))
	if _, err := Serve(dir, http.NotFoundHandler()); !errors.Is(err, waypost.ErrUnavailable) {
		t.Fatalf("got %v", err)
	}
	_, err := client.Status(t.Context())
	must(t, err)
}
