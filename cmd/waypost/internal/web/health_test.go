package web

import (
	"net/http"
	"os"
	"regexp"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
)

func TestStrictHealthAndMetricsShowAnUnreachableMember(t *testing.T) {
	t.Parallel()
	network := gatewaytest.Start(t, 1, waypost.Config{})
	s := start(t, network[0], stallTimeout)
	call(t, s, "GET", "/healthz?strict=1", "").want(t, http.StatusOK, "ok")
	call(t, s, "GET", "/healthz?strict=maybe", "").want(t, http.StatusBadRequest)
	call(t, s, "GET", "/metrics", "").want(t, http.StatusOK, `waypost_health{state="ok"} 1`, "waypost_members_unreachable 0\n")

	network.LoseMember(t)
	call(t, s, "GET", "/healthz", "").want(t, http.StatusOK, "ok")
	call(t, s, "GET", "/healthz?strict=1", "").want(t, http.StatusServiceUnavailable, "degraded")
	call(t, s, "GET", "/metrics", "").want(t, http.StatusOK,
		`waypost_health{state="ok"} 0`, `waypost_health{state="degraded"} 1`, "waypost_members_unreachable 1\n")
}

func TestAlertRulesUseOnlyMetricsThatExist(t *testing.T) {
	rules, err := os.ReadFile("../../../../packaging/prometheus/waypost.rules.yml")
	if err != nil {
		t.Fatal(err)
	}
	used := regexp.MustCompile(`waypost_\w+(\{.*?\})?`).FindAllString(string(rules), -1)
	if len(used) == 0 {
		t.Fatal("the rules use no metric")
	}
	metrics := call(t, start(t, gatewaytest.Start(t, 1, waypost.Config{})[0], stallTimeout), "GET", "/metrics", "")
	for _, series := range used {
		metrics.want(t, http.StatusOK, "\n"+series+" ")
	}
}
