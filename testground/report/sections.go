package report

import (
	"slices"

	"github.com/waypost/waypost/internal/stack"
)

// sections lists the page, from top to bottom.
func sections(s scale) []section {
	return []section{routing(s), churn(s), broadcast(s), status(s), recovery(s), discovery(s), flash(s)}
}

// eachOverlay makes a curve for each overlay out of one that names none.
func eachOverlay(at func(step string) run) (curves []curve) {
	for _, overlay := range stack.Overlays() {
		curves = append(curves, curve{name: overlay, at: func(step string) run {
			if one := at(step); one != (run{}) {
				return one.on(overlay)
			}
			return run{}
		}})
	}
	return curves
}

// showing returns the same runs as a figure of another metric.
func (f figure) showing(metric, title, note string) figure {
	f.metric, f.title, f.note = metric, title, note
	return f
}

func routing(s scale) section {
	f := figure{across: "nodes", steps: s.sizes(30, 100, 300, 1000, 10_000), logX: true}
	f.curves = eachOverlay(s.sweeping(s.run("routing", 1000).load("lookups", 10_000, 500, "")))
	// Drop the sizes that are not run, since there is no published figure to show for them.
	f.steps = slices.DeleteFunc(f.steps, func(step string) bool { return f.curves[0].at(step) == run{} })
	return section{
		experiment: "routing", title: "Routing", about: "Lookups of random keys in a network at rest, with no owner cache.",
		figures: []figure{
			f.showing("hops_mean", "Hops to the owner", "Theory gives log₁₆ N for Pastry, ½ log₂ N for Chord, and the fourth root of N for CAN in four dimensions."),
			f.showing("stretch_mean", "Stretch", "At 1, a route is as quick as the direct way."),
			f.showing("table_size_mean", "Table size", ""),
		},
	}
}

func churn(s scale) section {
	base := s.run("churn", 1000)
	steady := figure{across: "median uptime", steps: []string{"5m", "30m"}, bars: true}
	steady.curves = eachOverlay(base.load("duration", 20, 3, "m").varying("uptime"))
	shock := figure{across: "shock", steps: []string{"kill=0.5", "partition=2m"}, bars: true}
	shock.curves = eachOverlay(func(step string) run { return base.with(step) })
	return section{
		experiment: "churn", title: "Churn", about: "Nodes crash without a word, and new ones take their place.",
		figures: []figure{
			steady.showing("correct_pct", "Right answers under churn", ""),
			steady.showing("upkeep_msgs_node_s", "Upkeep", ""),
			shock.showing("heal_s", "Time to heal", "Half of the nodes die at once, or two halves are cut apart for two minutes."),
		},
	}
}

func broadcast(s scale) section {
	f := figure{across: "share of nodes just crashed", steps: []string{"0", "0.1", "0.3"}, bars: true}
	f.curves = eachOverlay(s.run("broadcast", 1000).varying("fail"))
	return section{
		experiment: "broadcast", title: "Broadcast", about: "Ten messages to every member, sent before any table has noticed the crash.",
		figures: []figure{
			f.showing("delivered_pct", "Delivery", ""),
			f.showing("copies_per_node", "Copies", "One copy is the least that can reach everyone."),
			f.showing("frames_per_node", "Traffic", ""),
		},
	}
}

func status(s scale) section {
	f := figure{across: "rule for IDs", steps: []string{"random", "nearest", "prefix"}, bars: true}
	f.curves = eachOverlay(s.run("status", 450).varying("ids"))
	return section{
		experiment: "status", title: "Status and ID assignment",
		about: "Every member reports to all others, on a physical tree of 1,024 machines. The rule nearest is the paper's, and prefix is waypost's. " +
			"The paper's text gives no figures, so only its setting is used.",
		credit: "Roth, Schmitt, Kluge and Ungerer, “DHT Broadcast Optimisation with ID Assignment Rules”.",
		figures: []figure{
			f.showing("physical_hops_mean", "Physical hops", ""),
			f.showing("complete_steps", "Steps until all have heard from all", ""),
		},
	}
}

func recovery(s scale) section {
	paper := s.run("gnls", 30)
	mass := s.run("gnls", 1000).load("records", 10_000, 100, "")
	return section{
		experiment: "gnls", title: "Record recovery",
		about: "A record has six keys. The owner of one crashes, and a lookup of that key finds a copy under another.",
		credit: "Mwansa and Janeček, “Analyzing DHT broadcast algorithm in location record lookup for web applications” (2009), " +
			"and “Generic Network Location Service”, Tables 4 to 7.",
		figures: []figure{{
			title: "Cost of a search by broadcast", metric: "messages_mean",
			across: "nodes", steps: s.sizes(100, 1000, 10_000), logX: true, logY: true,
			curves: []curve{{name: "broadcast", at: s.sweeping(paper), published: map[string]float64{"100": 200.1, "1000": 1462, "10000": 14_348}}},
		}, {
			title: "The four searches", metric: "messages_mean",
			note:   "The paper's counts seem to include the ring's upkeep: it gives 26.5 messages for a plain route, which needs about three hops.",
			across: "search", steps: []string{"broadcast", "cw", "ccw", "both"}, bars: true,
			curves: []curve{{name: "chord", at: paper.varying("search"), published: map[string]float64{"broadcast": 49.5, "cw": 29.8, "ccw": 23.3, "both": 29.3}}},
		}, {
			title: "Records found after a mass death", metric: "found_pct", note: "The papers have no such experiment.",
			across: "share of nodes that die at once", steps: []string{"0.3", "0.5", "0.7"}, bars: true,
			curves: []curve{
				{name: "1 replica", at: mass.with("replicas=1").varying("kill")},
				{name: "3 replicas", at: mass.with("replicas=3").varying("kill")},
			},
		}},
	}
}
