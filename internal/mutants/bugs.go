package main

import (
	"bytes"
	"fmt"
)

// bug replaces one piece of a file's text with another.
type bug struct{ name, file, right, wrong string }

func (b bug) plant(source []byte) ([]byte, error) {
	if count := bytes.Count(source, []byte(b.right)); count != 1 {
		return nil, fmt.Errorf("%s has %q %d times, not once: update internal/mutants/bugs.go", b.file, b.right, count)
	}
	return bytes.Replace(source, []byte(b.right), []byte(b.wrong), 1), nil
}

const (
	gnls    = "protocols/gnls/"
	storage = "protocols/internal/storage/"
)

// Each special case in package gnls has an entry here that takes it out. So a test shows
// why it is needed, and one that no test needs any more can go.
var bugs = []bug{
	// Writes.
	{"the last replica is skipped", gnls + "replicate.go",
		"range shard.Heirs {\n\t\tadd(", "range shard.Heirs[:max(len(shard.Heirs)-1, 0)] {\n\t\tadd("},
	{"a write is acknowledged before its other keys are stored", gnls + "write.go",
		"final, reached, err := h.spread(t, in.AllPending())",
		"_, reached, err := h.replicator.replicate(t, in.AllPending())\nfinal := in\nh.env.Go(func(t *wire.Task) { h.spread(t, in.AllPending()) })"},
	{"a dropped key gets no tombstone", storage + "row.go",
		".With(low.Targets()...)", ""},
	{"a key that only another key's owner remembers gets no tombstone", gnls + "write.go",
		".With(all.Dropped...)", ""},
	{"a write with a slow clock is lost", gnls + "write.go",
		"reply.SignAbove == 0", "true"},
	{"nothing is retried", gnls + "retry.go",
		"if err == nil || errors.Is(err, wire.ErrRefused)", "if true || errors.Is(err, wire.ErrRefused)"},
	{"interrupted writes are never finished", gnls + "outbox.go",
		"if found && len(r.Pending) > 0 {", "if found && len(r.Pending) > 0 && !r.IsHome() {"},
	{"updates that are pending in another owner's range are never sent", gnls + "outbox.go",
		"len(keys) > 0 && o.ready", "false"},
	{"a former home does not say which of its updates are pending", gnls + "outbox.go",
		"r.IsHome() && !o.owned.Contains(r.Place)", "false"},
	{"a surplus row is deleted with its pending updates", gnls + "handoff.go",
		"} else if len(r.Pending) == 0 {", "} else {"},
	{"an update that reached too few replicas is not sent again", gnls + "write.go",
		"if stored >= replicas {", "if true {"},
	{"a second owner of the key is not written to", gnls + "replicate.go",
		"add(o.peer)", "_ = o"},
	{"a new owner is not told of a second one", gnls + "takeover.go",
		"range reply.GetConcurrentOwners() {", "range reply.GetConcurrentOwners()[:0] {"},
	{"a known node does not make up for a missing heir", gnls + "replicate.go",
		" || len(o.claimed) > 0 && len(shard.Heirs) < p.config.Replicas-1", ""},
	{"a replica that is being released is not written to", gnls + "replicate.go",
		"add(r.peer)", "_ = r"},
	{"a replica's full disk is ignored", gnls + "replicate.go",
		"} else if !wire.Gone(failed) {\n\t\t\t\terr = cmp.Or(err, failed)", "} else if !wire.Gone(failed) {\ndone = append(done, todo[i].ID); _ = cmp.Or(err)"},
	{"the log is not synced", "internal/store/log.go",
		"return err\n\t}\n\treturn l.file.Sync()", "return err\n\t}\n\treturn nil"},

	// Lookups.
	{"a new owner answers without asking its heirs", gnls + "answer.go",
		"if l.answersAlone(at) {\n\t\tcopies", "if true {\n\t\tcopies"},
	{"the search is skipped, and the miss is called sure", gnls + "lookup.go",
		"s.searcher.search(t, at, func(r storage.Row) bool { return match(r) && s.visible(r) })", "nil, true, nil"},
	{"an unverified copy is shown without asking its home", gnls + "answer.go",
		"if err != nil || !slices.ContainsFunc(", "if true || !slices.ContainsFunc("},
	{"a copy that a full disk kept from being checked is shown", gnls + "answer.go",
		"true, !r.IsHome() || !heard.complete", "true, false"},
	{"a row that arrives during a lookup is shown unchecked", gnls + "answer.go",
		"!checked && !incomplete", "!checked && false"},
	{"a search that dropped some hits is sure of a miss", gnls + "search.go",
		" && !res.cut", ""},

	// Changes of owner.
	{"a new owner trusts its own disk", gnls + "takeover.go",
		"o.move(complete.Intersect(o.ranges.Unmoved()), ranges.CaughtUp)", "o.move(complete.Union(o.ranges.Unmoved()), ranges.CaughtUp)"},
	{"a new owner asks only its nearest heirs", gnls + "takeover.go",
		"others = heirsOf(o.overlay.Shards(farHeirs), rest)", ""},
	{"a new owner ignores the former owner's offer", gnls + "handoff.go",
		"h.takeover.offered(holder, complete)", "_ = complete"},
	{"a new owner does not wait for the former owner's offer", gnls + "takeover.go",
		"formerOwnerWait = 2 * time.Second", "formerOwnerWait = 0 * time.Second"},
	{"a former owner's copy counts as complete after the next owner has died", gnls + "takeover.go",
		"o.move(taken, ranges.HandedOff)", ""},
	{"a range that comes back is not acquired again", gnls + "internal/ranges/states.go",
		"HandingOff: Acquiring", "HandingOff: Promoting"},
	{"a standby keeps its lease when another node takes over", gnls + "takeover.go",
		"o.leases.reassign(acquiring, ranges.LeaseCutShort)", ""},
	{"a lease that has ended can be renewed", gnls + "leases.go",
		"renewed.Intersect(o.leased)", "renewed"},
	{"rows taken from one peer do not reach the replicas", gnls + "antientropy.go",
		"a.replicas.diverged()", ""},
	{"a node that leaves keeps its leased ranges to itself", gnls + "gnls.go",
		"s.leases.reassign(everywhere(), ranges.LeaseCutShort)", "_ = ranges.LeaseCutShort"},
	{"a node that leaves tells one neighbour at a time", gnls + "handoff.go",
		"r.Low); len(h.owned) == 0", "r.Low); false"},
	{"a node that leaves sends its rows as verified", gnls + "antientropy.go",
		"a.leaving && i < len(rows)", "false"},
	{"surplus rows are deleted at once", gnls + "handoff.go",
		" || h.env.Now().Sub(h.lastChange) < lingerTime", ""},
	{"surplus rows are deleted after an owner has counted them", gnls + "antientropy.go",
		"a.lastChange = a.env.Now()", ""},
	{"an owner counts surplus rows that are being deleted", gnls + "antientropy.go",
		"req.Replica && a.handoff.deleting", "false"},

	// Copies that may be old.
	{"repaired copies are not checked with their homes", gnls + "collect.go",
		"r.At(at).Unverified()", "r.At(at)"},
	{"a new owner's old rows are not checked with their homes", gnls + "takeover.go",
		"o.outbox.markUnverified(t, o.ranges.Unmoved(), allRows)", "error(nil)"},
	{"rows that a complete copy lacks are not checked with their homes", gnls + "antientropy.go",
		"return c.completeThere.Contains(k.Place())", "return false"},
	{"a replica's extra rows are not checked with their homes", gnls + "replicas.go",
		"completeHere: places", "completeHere: nil"},
	{"rows from an heir with an incomplete copy are not checked with their homes", gnls + "answer.go",
		"rows[i] = r.Unverified()", "rows[i] = r"},
	{"a delayed write is trusted during a rebuild", gnls + "replicate.go",
		"!p.is(at, ranges.Serving...) || ", "p.is(at, ranges.Foreign) || "},
	{"a delayed write is trusted just after a rebuild", gnls + "replicate.go",
		" || p.env.Now().Before(p.takeover.graceUntil)", ""},
	{"a home that is rebuilding confirms an old version", gnls + "write.go",
		"Unsure: h.unsure(in.Place)", ""},
	{"a home that is rebuilding spreads an old version as current", gnls + "write.go",
		"if h.unsure(r.Home) {", "if false {"},
	{"a new owner is not told which of its rows are unverified", gnls + "antientropy.go",
		"err == nil && !req.Replica", "false"},
	{"a home that is acquiring its range sends its own version only where it is asked to", gnls + "write.go",
		" || h.is(in.Place, ranges.Acquiring)", ""},
	{"a home ignores the keys of a lower version", storage + "read.go",
		" || order < 0 && mine.IsHome()", ""},

	// Heals.
	{"nothing is checked again after a partition", gnls + "scrubber.go",
		"!s.asked.Union(s.owned).Covers(lost) || ", ""},
	{"nothing is checked again when a range moves on just after its rebuild", gnls + "scrubber.go",
		" || s.env.Now().Before(s.takeover.graceUntil)", ""},
	{"a rebuilt range is not collected again after a heal", gnls + "takeover.go",
		"o.scrubber.rebuilt = true", ""},
	{"only the node that saw a heal scrubs", gnls + "scrubber.go",
		"s.schedule(false)", ""},

	// Outages.
	{"outage: a range that was rebuilt with members missing is authoritative", gnls + "takeover.go",
		"len(o.partial.missing) > 0", "false"},
	{"outage: a search is sure of a miss with members missing", gnls + "search.go",
		" && accounted, missing", " && (accounted || true), missing"},
	{"outage: a rebuild does not ask the members that a broadcast misses", gnls + "collect.go",
		"places, near.Present...)", "places)"},
	{"outage: a partial range is not taken over again when a member is back", gnls + "partial.go",
		"back = back || err == nil", "_ = err"},
	{"outage: a partial range stays so when its members are forgotten", gnls + "partial.go",
		"return standing == roster.Forgotten", "return false"},
	{"outage: a node that was down resumes as authoritative with members missing", gnls + "resume.go",
		"if len(near.Missing) == 0 {", "if true {"},
	{"outage: a note outlives a lost store", "protocols/roster/table.go",
		"return m.hash(m.store)\n", "return m.hash()\n"},
	{"outage: a stalled node keeps its authority", gnls + "gnls.go",
		"s.leases.stalled()", ""},
	{"outage: an owner does not ask a member that has returned", gnls + "returns.go",
		"r.toCompare = append(r.toCompare, p)", ""},
	{"outage: a node that was cut off keeps its authority after the others have died", gnls + "returns.go",
		"len(silent) >= r.config.Replicas", "false"},
	{"outage: a former owner forgets that its standby may have taken writes", gnls + "handoff.go",
		"h.noteOwners(t)", ""},
	{"outage: a listing does not ask again for a page that a write overtook", gnls + "list.go",
		"if again || !slices.ContainsFunc(found, s.seen.outdates) {",
		"if slices.ContainsFunc(found, s.seen.outdates) { reply.Whole = nil }; if again || true {"},
	{"outage: members that are back count as dead", gnls + "returns.go",
		"silent = withoutPeer(silent, next[i])", ""},
	{"outage: no scrub follows the loss of a range's members", gnls + "partial.go",
		"p.scrubber.schedule(true)", ""},
	{"outage: the clocks that are left decide the time", "internal/stack/clock.go",
		"if c.allPresent() || c.jumped() {", "if true {"},
	{"outage: the time changes before a cut has been noticed", "internal/stack/clock.go",
		"differs && (atOnce || waited || current == 0 && ahead > 0)", "differs"},
	{"outage: clocks are not compared when a member reports another time", "internal/stack/cast.go",
		"s.Roster, s.clock.suspect", "s.Roster, nil"},
	{"outage: a node shows an older version than it has shown", gnls + "seen.go",
		"if s.env == nil || s.outdates(r) {", "if true {"},
	{"outage: a node denies a record that it has shown", gnls + "answer.go",
		"reply.Behind = r.Stamp.Number < req.SeenVersion", "_ = r"},
}
