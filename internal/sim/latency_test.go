package sim

import (
	"strings"
	"testing"
	"time"
)

func TestRegionsKeepToTheThesisRangesInAnyOrderOfAsking(t *testing.T) {
	const hosts = 200
	r, backwards := NewRegions(1), NewRegions(1)
	backwards.host(hosts)
	kinds := map[time.Duration]int{}
	for a := range hosts {
		for b := range a {
			low, high := 100*time.Millisecond, 200*time.Millisecond
			if r.host(a).contact == b {
				low, high = time.Millisecond, 5*time.Millisecond
			} else if r.host(a).region == r.host(b).region {
				low, high = 6*time.Millisecond, 20*time.Millisecond
			}
			kinds[low]++
			if d := r.Delay(a, b); d < low || d > high || d != backwards.Delay(b, a) {
				t.Fatalf("hosts %d and %d are %s apart, want %s to %s both ways", a, b, d, low, high)
			}
		}
	}
	if kinds[time.Millisecond] != hosts-regionCount || len(kinds) != 3 {
		t.Errorf("pairs by their least delay: %v", kinds)
	}
}

func TestTreeHasDepthThreeAndCountsItsLinks(t *testing.T) {
	const machines = 1024
	tree := NewTree(1, machines)
	pairs := map[int]int{}
	for a := range machines {
		for b := range a {
			pairs[tree.Hops(a, b)]++
		}
	}
	if pairs[0] != 0 || pairs[1] != machines-1 || len(pairs) != 6 || pairs[6] == 0 {
		t.Errorf("pairs by hop count: %v", pairs)
	}
	if tree.Delay(3, 3+machines) != linkDelay {
		t.Error("two hosts on one machine are not a link apart")
	}
}

func TestMatrixGivesOnlyMeasuredDelaysToMoreHostsThanRows(t *testing.T) {
	m, err := ReadMatrix(1, strings.NewReader("\ufeff0, 10, 40\r\n10,0,30\n\n40,30,0\n"))
	if err != nil {
		t.Fatal(err)
	}
	want := [][]time.Duration{{5, 5, 20}, {5, 5, 15}, {20, 15, 15}}
	for a := range 9 {
		for b := range a {
			if got := m.Delay(a, b); got != want[m.site[a%3]][m.site[b%3]]*time.Millisecond {
				t.Errorf("hosts %d and %d are %s apart", a, b, got)
			}
		}
	}
}

func TestBadMatrixNamesTheLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                         "empty",
		"0,1\n1\n":                 "line 2: it has 1 values",
		"0,1\n\n1,fast\n":          `line 3: value 2 is "fast"`,
		"0,NaN\n1,0\n":             "line 1: value 2",
		"0,1\n-1,0\n":              "line 2: value 1",
		"0,1\n1,0\n1,1\n":          "line 3: the matrix has more rows",
		"0,1,2\n1,0,2\n":           "line 2: the matrix ends",
		"0 1\n1 0\n":               "line 1: it has 1 values",
		"0,1\n1,0\"\n":             "line 2",
		strings.Repeat("7", 2<<20): "line 1",
	} {
		if _, err := ReadMatrix(1, strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func TestGridHasThePapersDegreeAndDiameter(t *testing.T) {
	const size = 625
	g := NewGrid(1, size)
	ends, diameter := 0, 0
	for a := range size {
		for b := range size {
			if diameter = max(diameter, g.Hops(a, b)); g.Hops(a, b) == 1 {
				ends++
			}
		}
	}
	if degree := float64(ends) / size; degree < 2.95 || degree > 3.05 || diameter != 24 {
		t.Errorf("degree %.2f and diameter %d, want 3 and 24", degree, diameter)
	}
}
