package ranges

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/waypost/waypost/overlays"
)

var events = []Event[State]{
	Gained, Lost, CaughtUp, NoCompleteCopy, FormerOwnerFound, Rebuilt, HandedOff, LeasedAsReplica, LeasedAsStandby, LeaseEnded, LeaseCutShort,
	MembersMissing, MemberReturned, MembersForgotten, Outlived, Stalled,
}

// The model divides the ID space into 16 blocks, and keeps a state for each.
func TestMapAgreesWithAStateForEachBlock(t *testing.T) {
	const blocks = 16
	block := func(i int) overlays.Range { return overlays.Block(overlays.ID{byte(i << 4)}, 4) }
	chance := rand.New(rand.NewPCG(1, 1))
	var m Map[State]
	var states [blocks]State
	var unmoved [blocks]bool
	for step := range 5000 {
		var ids, changed overlays.Set
		event, picked, begin := events[chance.IntN(len(events))], chance.Uint32(), chance.IntN(8) == 0
		for i := range blocks {
			in := picked>>i&1 == 1
			if in {
				ids = ids.Union(overlays.SetOf(block(i)))
			}
			if to, listed := event.moves[states[i]]; begin {
				unmoved[i] = in
			} else if in && listed {
				if to != states[i] {
					changed = changed.Union(overlays.SetOf(block(i)))
				}
				states[i], unmoved[i] = to, false
			}
		}
		if begin {
			m.Begin(ids)
		} else if got := m.Move(ids, event); !slices.Equal(got, changed) {
			t.Fatalf("step %d: %q moved %v, want %v", step, event.Name, got, changed)
		}
		for i, want := range states {
			if at := block(i).Middle(); m.At(at) != want || !m.In(want).Contains(at) || m.Unmoved().Contains(at) != unmoved[i] {
				t.Fatalf("step %d: block %d is %v, want %v, with unmoved=%v", step, i, m.At(at), want, unmoved[i])
			}
		}
	}
}

func TestComparisonDoesNotCountIfTheReplicaDivergesMeanwhile(t *testing.T) {
	var m Map[Progress]
	all := overlays.Set{overlays.Everything()}
	m.Move(all, Assigned)
	m.Begin(m.In(Behind))
	if changed := m.Move(all, Diverged); len(changed) > 0 || len(m.Unmoved()) > 0 {
		t.Errorf("%v changed and %v is unmoved, want neither", changed, m.Unmoved())
	}
}

func TestOnlyTheOverlayGivesOrTakesARange(t *testing.T) {
	for _, event := range events {
		for from, to := range event.moves {
			crosses := slices.Contains(Owned, from) != slices.Contains(Owned, to)
			if overlay := event.Name == Gained.Name || event.Name == Lost.Name; crosses != overlay {
				t.Errorf("%q moves %v to %v", event.Name, from, to)
			}
		}
	}
}

func TestTheManualsDiagramsShowEveryMoveAndNoOther(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/recovery.md")
	if err != nil {
		t.Fatal(err)
	}
	drawn := regexp.MustCompile(`\w+ --> \w+: .*`).FindAllString(string(page), -1)
	var moves []string
	for _, event := range events {
		for from, to := range event.moves {
			moves = append(moves, fmt.Sprintf("%v --> %v: %s", from, to, event.Name))
		}
	}
	for _, move := range slices.Concat(moves, drawn) {
		if !slices.Contains(moves, move) || !slices.Contains(drawn, move) {
			t.Errorf("%q is in only one of the code and docs/recovery.md", move)
		}
	}
}
