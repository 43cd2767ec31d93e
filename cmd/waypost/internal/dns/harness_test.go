package dns

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
	"github.com/waypost/waypost/records"
)

// start serves a network on loopback, and waits for it as long as a loaded machine needs.
func start(t *testing.T, network Network, config Config, adjust ...func(*Server)) *Server {
	t.Helper()
	config.Address.Host = "127.0.0.1"
	s, err := Listen(config)
	if err != nil {
		t.Fatal(err)
	}
	s.timeout = gatewaytest.Timeout
	for _, change := range adjust {
		change(s)
	}
	s.Serve(network)
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// question reads "NAME TYPE".
func question(text string) *dns.Msg {
	name, kind, _ := strings.Cut(text, " ")
	return new(dns.Msg).SetQuestion(dns.Fqdn(name), dns.StringToType[kind])
}

func exchange(t *testing.T, s *Server, transport string, request *dns.Msg) *dns.Msg {
	t.Helper()
	client := dns.Client{Net: transport, Timeout: gatewaytest.Timeout}
	reply, _, err := client.Exchange(request, s.Addr().String())
	if err != nil {
		t.Fatalf("%v over %s: %v", request.Question, transport, err)
	}
	if reply.RecursionAvailable {
		t.Errorf("%v: recursion is offered", request.Question)
	}
	return reply
}

// gist spells a reply as its answers' data, or as its result and the zone of its SOA.
func gist(reply *dns.Msg) string {
	var parts []string
	for _, rr := range reply.Answer {
		parts = append(parts, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	if len(parts) > 0 && reply.Rcode == dns.RcodeSuccess {
		return strings.Join(parts, " | ")
	}
	result := dns.RcodeToString[reply.Rcode]
	for _, rr := range reply.Ns {
		result += fmt.Sprintf(" %s %s", dns.TypeToString[rr.Header().Rrtype], rr.Header().Name)
	}
	return result
}

// wantAnswers asks each question over UDP and TCP.
func wantAnswers(t *testing.T, s *Server, answers map[string]string) {
	t.Helper()
	for asked, want := range answers {
		for _, transport := range []string{"udp", "tcp"} {
			request := question(asked)
			reply := exchange(t, s, transport, request)
			if got := gist(reply); got != want {
				t.Errorf("%s over %s:\n got %s\nwant %s", asked, transport, got, want)
			}
			if sure := reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError; reply.Authoritative != sure {
				t.Errorf("%s over %s: authoritative is %t", asked, transport, reply.Authoritative)
			}
			for _, rr := range reply.Answer {
				if rr.Header().Name != request.Question[0].Name {
					t.Errorf("%s was answered for %s", asked, rr.Header().Name)
				}
			}
		}
	}
}

// scripted is a network in a state that real nodes pass through too quickly to test.
type scripted struct {
	get  func(context.Context, waypost.Query) (waypost.Answer, error)
	find func(name string) (waypost.Found, error)
}

func (n scripted) Get(ctx context.Context, q waypost.Query) (waypost.Answer, error) {
	return n.get(ctx, q)
}

func (scripted) HasBelow(context.Context, string, records.Key) (bool, error) { return false, nil }

func (n scripted) FindService(_ context.Context, name string, _ waypost.FindOptions) (waypost.Found, error) {
	return n.find(name)
}
