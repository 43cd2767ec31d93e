package report

import "strconv"

// from maps published figures to the steps first, first+1 and so on.
func from(first int, values ...float64) map[string]float64 {
	byStep := map[string]float64{}
	for i, value := range values {
		byStep[strconv.Itoa(first+i)] = value
	}
	return byStep
}

func discovery(s scale) section {
	// Scale the services with the nodes, so that each has as many providers as in the thesis.
	network := s.run("discovery", 6000).load("services", 500, 5, "")
	base := network.load("queries", 100_000, 500, "")
	table := base.with("scheme=prefix-table", "m=3")
	pastry, chord := table.on("pastry").always, table.on("chord").always
	near := curve{name: "near on Pastry", at: base.on("pastry").with("scheme=near").always}
	const across = "m, the digits of prefix"
	digits := []string{"0", "1", "2", "3"}
	return section{
		experiment: "discovery", title: "Service discovery",
		about: "Each node provides two or three services, in one of ten regions. PASS and CPASS are the thesis's schemes. " +
			"waypost's default, near, has no m. A smaller network than the thesis's has as many providers of fewer services, " +
			"so an asker often knows one already, and a long prefix matches nobody.",
		credit: "Teoh, “Prefix-Based Advertising and Searching Schemes for Distributed Service Discovery in Large-Scale P2P Networks” " +
			"(Universiti Tunku Abdul Rahman, 2014), Tables 5.1, 5.2, 5.4, 5.6, 5.7 and 6.1, at 6,000 nodes.",
		figures: []figure{{
			title: "Searches that succeed", metric: "success_pct", across: across, steps: digits,
			note: "PASS is from Table 5.1. Table 5.5 differs from it by up to 6 points.",
			curves: []curve{
				{"CPASS on Pastry", pastry, "cpass", from(0, 87.54, 99.87, 99.86, 99.88)},
				{"PASS on Pastry", pastry, "pass", from(0, 86.38, 99.56, 98.70, 59.07)},
				{"CPASS on Chord", chord, "cpass", from(0, 68.13, 99.43, 100, 100)},
				near,
			},
		}, {
			title: "Locality failures", metric: "locality_failure_pct", across: across, steps: digits,
			curves: []curve{
				{"CPASS on Pastry", pastry, "cpass", from(0, 8.14, 7.05, 6.91, 6.85)},
				{"PASS on Pastry", pastry, "pass", from(0, 6.85, 12.51, 13.34, 38.86)},
				{"CPASS on Chord", chord, "cpass", from(0, 88.43, 72.40, 70.77, 71.23)},
				near,
			},
		}, {
			title: "Cost of a search", metric: "messages_mean", across: across, steps: digits,
			curves: []curve{{"CPASS on Pastry", pastry, "cpass", from(0, 13.98, 14.47, 14.42, 14.42)}, near},
		}, {
			title: "Searches that succeed with a tenth of the nodes dead", metric: "success_pct", across: across, steps: digits,
			curves: []curve{
				{name: "CPASS on Pastry", at: base.on("pastry").with("scheme=cpass", "fail=0.1").varying("m"), published: from(0, 81.92, 99.09, 99.67, 99.64)},
				{name: near.name, at: near.at("").with("fail=0.1").always},
			},
		}, {
			title: "Cost of flooding instead", metric: "messages_mean", across: "depth", steps: []string{"1", "2", "3"}, logY: true,
			curves: []curve{{
				name: "sector on Chord", at: network.on("chord").load("queries", 1000, 100, "").with("scheme=sector").varying("depth"),
				published: from(1, 12.85, 218.50, 3448.81),
			}},
		}},
	}
}
