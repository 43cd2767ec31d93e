package dns

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
	"github.com/waypost/waypost/records"
)

// crowded is a network in which every name has that many addresses, and every
// service as many providers, up to maxProviders.
func crowded(addresses int) scripted {
	answer, found := waypost.Answer{Records: make([]records.Record, 1), Complete: true}, waypost.Found{}
	for i := range addresses {
		answer.Values = append(answer.Values, fmt.Sprintf("10.0.%d.%d", i/256, i%256))
		found.Providers = append(found.Providers, waypost.Provider{Addr: answer.Values[i] + ":80"})
	}
	found.Providers = found.Providers[:min(addresses, maxProviders)]
	return scripted{
		get:  func(context.Context, waypost.Query) (waypost.Answer, error) { return answer, nil },
		find: func(string) (waypost.Found, error) { return found, nil },
	}
}

func TestALongAnswerIsTruncatedToWhatTheCallerTakes(t *testing.T) {
	for _, c := range []struct {
		addresses int
		transport string
		edns      uint16
		limit     int
		truncated bool
	}{
		{29, "udp", 0, 512, false}, {40, "udp", 0, 512, true}, {40, "udp", 100, 512, true}, {40, "udp", 4096, maxUDP, false},
		{200, "udp", 4096, maxUDP, true}, {200, "tcp", 512, dns.MaxMsgSize, false}, {5000, "tcp", 0, dns.MaxMsgSize, true},
	} {
		request := question("many.example.org A")
		if c.edns > 0 {
			request.SetEdns0(c.edns, false)
		}
		reply := exchange(t, start(t, crowded(c.addresses), Config{}), c.transport, request)
		reply.Compress = true
		complete := len(reply.Answer) == c.addresses
		if reply.Len() > c.limit || reply.Truncated != c.truncated || complete == c.truncated || (reply.IsEdns0() != nil) != (c.edns > 0) {
			t.Errorf("%+v: got %d answers in %d bytes, truncated %t, EDNS %v", c, len(reply.Answer), reply.Len(), reply.Truncated, reply.IsEdns0())
		}
	}
}

func TestAdditionalRecordsGoFirstAndWithoutTheFlag(t *testing.T) {
	reply := exchange(t, start(t, crowded(10), Config{}), "udp", question("web.service.waypost SRV"))
	if reply.Truncated || len(reply.Answer) != 10 || len(reply.Extra) != 0 {
		t.Errorf("got %v", reply)
	}
}

func TestWhatIsNotAPlainQuestionIsRefused(t *testing.T) {
	s := start(t, crowded(1), Config{})
	for name, c := range map[string]struct {
		change func(*dns.Msg)
		want   int
	}{
		"transfer":      {func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }, dns.RcodeRefused},
		"chaos":         {func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }, dns.RcodeRefused},
		"update":        {func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }, dns.RcodeNotImplemented},
		"notify":        {func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify }, dns.RcodeNotImplemented},
		"no question":   {func(m *dns.Msg) { m.Question = nil }, dns.RcodeFormatError},
		"two questions": {func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }, dns.RcodeFormatError},
		"two options":   {func(m *dns.Msg) { m.SetEdns0(512, false).SetEdns0(512, false) }, dns.RcodeFormatError},
		"later EDNS":    {func(m *dns.Msg) { m.SetEdns0(512, false).IsEdns0().SetVersion(1) }, dns.RcodeBadVers},
	} {
		request := question("many.example.org A")
		c.change(request)
		if reply := exchange(t, s, "tcp", request); reply.Rcode != c.want || len(reply.Answer) > 0 {
			t.Errorf("%s: got %v", name, reply)
		}
	}
}

func TestSlowLookupsAreBoundedAndGivenUpOn(t *testing.T) {
	var asked atomic.Int32
	stuck := scripted{get: func(ctx context.Context, _ waypost.Query) (waypost.Answer, error) {
		asked.Add(1)
		<-ctx.Done()
		return waypost.Answer{}, ctx.Err()
	}}
	s := start(t, stuck, Config{}, func(s *Server) { s.timeout, s.inFlight = time.Millisecond, make(chan struct{}, 2) })
	for _, want := range []string{"could not tell", "could not tell", "too many", "too many"} {
		reply := exchange(t, s, "udp", question("slow.example.org A").SetEdns0(512, false))
		if reply.Rcode != dns.RcodeServerFailure || !strings.Contains(reply.IsEdns0().String(), want) {
			t.Errorf("want SERVFAIL because %s, got %v", want, reply)
		}
	}
	if asked.Load() > 2 {
		t.Errorf("%d lookups were started", asked.Load())
	}
}

func TestBadZonesAndScopesAreRefused(t *testing.T) {
	for _, config := range []Config{{Zones: []string{"a..b"}}, {Zones: []string{"10.0.0.0/8"}}, {Zones: []string{""}}, {Scope: "a\nb"}} {
		config.Address.Host = "127.0.0.1"
		if s, err := Listen(config); err == nil {
			t.Errorf("%+v was accepted", config)
			_ = s.Close()
		}
	}
}

func FuzzEveryRequestGetsAReplyThatFits(f *testing.F) {
	for _, text := range []string{phone + " NAPTR", reverse + " PTR", "_a._tcp.service.waypost SRV", "1-2-3-4.addr.waypost A", `a\.mac.waypost A`} {
		packet, _ := question(text).SetEdns0(4096, true).Pack()
		f.Add(packet)
		f.Add(packet[:12])
	}
	s := &Server{network: crowded(100), life: f.Context(), timeout: gatewaytest.Timeout, inFlight: make(chan struct{}, 1)}
	f.Fuzz(func(t *testing.T, packet []byte) {
		request := new(dns.Msg)
		if request.Unpack(packet) != nil {
			return
		}
		if out, err := s.respond(request).message(request, true).Pack(); err != nil || len(out) > maxUDP {
			t.Fatalf("the reply to %v has %d bytes: %v", request, len(out), err)
		}
	})
}
