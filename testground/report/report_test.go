package report

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost/testground/experiments"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing", part)
		}
	}
}

func oneFigure(curves ...curve) []section {
	return []section{{experiment: "routing", figures: []figure{{metric: "hops_mean", steps: []string{"50", "60"}, logY: true, curves: curves}}}}
}

func TestEveryExperimentIsPlottedWithSettingsAndMetricsThatItHas(t *testing.T) {
	all := sections(0)
	for _, e := range experiments.Describe() {
		at := slices.IndexFunc(all, func(s section) bool { return s.experiment == e.Name })
		if at < 0 {
			t.Errorf("the report has no section for %s", e.Name)
			continue
		}
		for _, f := range all[at].figures {
			if meaning(e.Name, f.metric) == "" {
				t.Errorf("%s has no metric %s", e.Name, f.metric)
			}
			if all[at].credit == "" && slices.ContainsFunc(f.curves, func(c curve) bool { return c.published != nil }) {
				t.Errorf("%q has published figures with no credit", f.title)
			}
		}
	}
	for _, one := range runsOf(all) {
		// The size is checked after the settings, and before anything runs.
		one.nodes = 1
		if _, err := experiments.Run(one.request(1)); !strings.Contains(fmt.Sprint(err), "cannot simulate 1 nodes") {
			t.Errorf("%s: %v", one.command(1), err)
		}
	}
}

func TestLimitBoundsEveryRunAndLeavesNoFigureEmpty(t *testing.T) {
	for _, limit := range []int{minNodes, 100, 450, 7000} {
		for _, s := range sections(scale(limit)) {
			for _, f := range s.figures {
				if runs := f.runs(); len(runs) == 0 || slices.ContainsFunc(runs, func(one run) bool { return one.nodes > limit }) {
					t.Errorf("at most %d nodes: %q has the runs %v", limit, f.title, runs)
				}
			}
		}
	}
}

func TestPageShowsWhatWasMeasuredBesideWhatWasPublished(t *testing.T) {
	small := scale(30).run("routing", 300).on("chord")
	summary, err := write(t.Context(), Options{Dir: filepath.Join(t.TempDir(), "new"), Nodes: 30, Seed: 7},
		oneFigure(curve{name: "<b>ring", at: small.varying("lookups"), published: map[string]float64{"60": 123.45}}))
	if err != nil || summary.Runs != 2 {
		t.Fatalf("%+v, %v", summary, err)
	}
	direct, err := experiments.Run(experiments.Request{Experiment: "routing", Nodes: 30, Seed: 7, Overlay: "chord", Set: []string{"lookups=60"}})
	if err != nil {
		t.Fatal(err)
	}
	page, hops := read(t, summary.Page), direct.Metrics.Number("hops_mean")
	const command = "waypost sim routing --nodes 30 --seed 7 --overlay chord --set lookups=60"
	wantAll(t, page, "<svg", fmt.Sprintf("<td>%s</td></tr>", value(hops)), "<td>–</td><td>123.45</td>", command, "30 instead of 300", "&lt;b&gt;ring")
	for _, unwanted := range []string{"unfinished", "ZgotmplZ", " src=", "<script", "<link"} {
		if strings.Contains(page, unwanted) {
			t.Errorf("the page holds %q", unwanted)
		}
	}
	var results struct {
		Runs []struct {
			Command string
			Metrics map[string]float64
		}
	}
	if err := json.Unmarshal([]byte(read(t, summary.Results)), &results); err != nil || results.Runs[1].Command != command || results.Runs[1].Metrics["hops_mean"] != hops {
		t.Errorf("the results are %+v: %v", results, err)
	}
}

func TestFailedRunIsNamedAndTheOthersAreKept(t *testing.T) {
	good := scale(0).run("routing", 30).with("lookups=50")
	summary, err := write(t.Context(), Options{Dir: t.TempDir()}, oneFigure(curve{at: good.on("kademlia").always}, curve{at: good.always}))
	wantAll(t, fmt.Sprint(err), "--overlay kademlia", "is not an overlay")
	wantAll(t, read(t, summary.Page), "failed: ", "<svg")
}

func TestReportThatIsCutShortSaysSo(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	summary, err := Write(ctx, Options{Dir: t.TempDir(), Nodes: minNodes})
	if !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	wantAll(t, read(t, summary.Page), "unfinished: 0 of", "<td>14348</td>")
}
