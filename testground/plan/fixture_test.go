package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

// TestMain makes the test binary the plan itself when it is started as an instance.
func TestMain(m *testing.M) {
	if os.Getenv("TEST_CASE") != "" {
		main()
		return
	}
	m.Run()
}

// syncService plays Testground's sync service. It spells the protocol out for
// itself, so that a slip in the plan's own types shows.
type syncService struct {
	mu      sync.Mutex
	changed *sync.Cond
	topics  map[string][]json.RawMessage
	states  map[string]int
}

type serviceRequest struct {
	ID      string
	Publish *struct {
		Topic   string
		Payload json.RawMessage
	}
	Subscribe *struct{ Topic string }
	Signal    *struct{ State string } `json:"signal_entry"`
	Barrier   *struct {
		State  string
		Target int
	}
}

func newSyncService() *syncService {
	s := &syncService{topics: map[string][]json.RawMessage{}, states: map[string]int{}}
	s.changed = sync.NewCond(&s.mu)
	return s
}

func (s *syncService) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	conn, err := new(websocket.Upgrader).Upgrade(w, r, nil)
	if err != nil {
		return
	}
	gone := false
	defer s.change(func() { gone = true; _ = conn.Close() })
	for {
		var req serviceRequest
		if conn.ReadJSON(&req) != nil {
			return
		}
		go s.change(func() {
			s.serve(req, &gone, func(fields string) {
				_ = conn.WriteMessage(websocket.TextMessage, fmt.Appendf(nil, `{"id":%q,"error":"",%s}`, req.ID, fields))
			})
		})
	}
}

func (s *syncService) change(fn func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fn()
	s.changed.Broadcast()
}

// until is called with the lock held, and reports false once the client has gone.
func (s *syncService) until(gone *bool, cond func() bool) bool {
	for !*gone && !cond() {
		s.changed.Wait()
	}
	return !*gone
}

func (s *syncService) serve(req serviceRequest, gone *bool, reply func(fields string)) {
	switch {
	case req.Publish != nil:
		topic := req.Publish.Topic
		s.topics[topic] = append(s.topics[topic], req.Publish.Payload)
		s.playSidecar(topic, req.Publish.Payload)
		reply(fmt.Sprintf(`"publish":{"seq":%d}`, len(s.topics[topic])))
	case req.Signal != nil:
		s.states[req.Signal.State]++
		reply(fmt.Sprintf(`"signal_entry":{"seq":%d}`, s.states[req.Signal.State]))
	case req.Barrier != nil:
		if s.until(gone, func() bool { return s.states[req.Barrier.State] >= req.Barrier.Target }) {
			reply(`"publish":null,"subscribe":"","signal_entry":null`)
		}
	case req.Subscribe != nil:
		for i := 0; s.until(gone, func() bool { return i < len(s.topics[req.Subscribe.Topic]) }); i++ {
			quoted, _ := json.Marshal(string(s.topics[req.Subscribe.Topic][i]))
			reply(`"subscribe":` + string(quoted))
		}
	}
}

// playSidecar confirms a request to shape a link, and shapes nothing.
func (s *syncService) playSidecar(topic string, payload json.RawMessage) {
	var request struct {
		State string `json:"callback_state"`
	}
	if prefix, _, ok := strings.Cut(topic, "topics:network:"); ok && json.Unmarshal(payload, &request) == nil {
		s.states[prefix+"states:"+request.State]++
	}
}

// trial is one run of a case.
type trial struct {
	testCase, params string
	instances        int
	sidecar          bool
}

func (tr trial) prefix() string { return "run:r1:plan:waypost:case:" + tr.testCase + ":" }

// report is what a runner learns of one instance.
type report struct {
	passed  bool
	failure string
	metrics map[string]float64
}

// run starts the instances as local:exec does, and waits for them.
func (tr trial) run(t *testing.T, service http.Handler) []report {
	t.Helper()
	server := httptest.NewServer(service)
	defer server.Close()
	host, port, _ := net.SplitHostPort(server.Listener.Addr().String())
	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Minute)
	defer cancel()
	reports := make([]report, tr.instances)
	var running sync.WaitGroup
	for i := range reports {
		outputs := t.TempDir()
		cmd := exec.CommandContext(ctx, os.Args[0])
		cmd.Env = []string{
			"TEST_PLAN=waypost", "TEST_CASE=" + tr.testCase, "TEST_RUN=r1", "TEST_GROUP_ID=nodes", "TEST_INSTANCE_PARAMS=" + tr.params,
			fmt.Sprint("TEST_INSTANCE_COUNT=", tr.instances), fmt.Sprint("TEST_GROUP_INSTANCE_COUNT=", tr.instances),
			fmt.Sprint("TEST_SIDECAR=", tr.sidecar), "TEST_SUBNET=127.0.0.0/8", "TEST_OUTPUTS_PATH=" + outputs,
			"SYNC_SERVICE_HOST=" + host, "SYNC_SERVICE_PORT=" + port, "GORACE=atexit_sleep_ms=0",
		}
		running.Go(func() {
			var stderr bytes.Buffer
			cmd.Stderr = &stderr
			stdout, err := cmd.Output()
			if reports[i] = readReport(stdout, outputs); reports[i].passed != (err == nil) || !reports[i].passed && reports[i].failure == "" {
				t.Errorf("instance %d ended with %v, and printed:\n%s%s", i, err, stdout, &stderr)
			}
		})
	}
	running.Wait()
	return reports
}

func readReport(stdout []byte, outputs string) report {
	var line struct {
		TS    int64
		Event map[string]struct{ Group, Error string }
	}
	if json.Unmarshal(stdout, &line) != nil || line.TS == 0 {
		return report{}
	}
	r := report{passed: line.Event["success_event"].Group == "nodes", failure: line.Event["failure_event"].Error, metrics: map[string]float64{}}
	results, _ := os.ReadFile(filepath.Join(outputs, "results.out")) // an instance that fails early writes none
	for text := range bytes.Lines(results) {
		var m struct {
			Name, Type string
			Measures   struct{ Value float64 }
		}
		if json.Unmarshal(text, &m) == nil && m.Type == "point" {
			r.metrics[m.Name] = m.Measures.Value
		}
	}
	return r
}
