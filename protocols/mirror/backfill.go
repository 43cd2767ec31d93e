package mirror

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
	"github.com/waypost/waypost/protocols/roster"
)

const (
	// The pauses between two rounds double from firstRound to maxRound, and begin again with each new gap.
	firstRound = time.Second
	maxRound   = 10 * time.Minute
	// roundMirrors is how many other mirrors one round asks, at random.
	roundMirrors = 8
	// A version's number is its writer's time when it signed, which may be writeTime from when a home took it.
	writeTime = 2 * time.Minute
)

// backfill fills the gaps in a mirror's history from other mirrors.
type backfill struct {
	*mirror
	job   *wire.Job // nil in a scratch mirror
	timer wire.Timer
	pause time.Duration
}

func (b *backfill) enable() { b.job = b.env.NewJob(b.round) }

func (b *backfill) soon() {
	if b.job != nil && (b.timer == nil || b.pause > firstRound) {
		b.after(firstRound)
	}
}

func (b *backfill) after(pause time.Duration) {
	if b.timer != nil {
		b.timer.Stop()
	}
	b.pause, b.timer = pause, b.env.After(b.env.Jitter(pause), func() {
		b.after(min(2*pause, maxRound))
		b.job.Kick()
	})
}

func (b *backfill) round(t *wire.Task) {
	if !b.note.Filled || !b.joined() {
		return
	}
	others := slices.DeleteFunc(slices.Clone(b.peers.Roster.Census().Mirrors), func(m roster.Member) bool {
		return !m.Alive || m.Peer.ID == b.env.Self().ID || b.env.Down(m.Peer)
	})
	b.env.Rand().Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	for _, other := range others[:min(len(others), roundMirrors)] {
		if err := b.fillFrom(t, other.Peer); err != nil {
			log.Infof("cannot fill the history from %s yet: %v", other.Peer, err)
		}
	}
}

func (b *backfill) fillFrom(t *wire.Task, other wire.Peer) error {
	if len(b.note.Gaps) == 0 {
		return nil
	}
	theirs, err := coverageMethod.Call(t, b.env, other, &wire.Empty{})
	if err != nil || len(theirs.Gaps) > 2*maxGaps || len(theirs.Homes) > maxFollowed {
		return cmp.Or(err, errMalformed)
	}
	var times []*Gap
	left := map[*Gap][]*Gap{}
	for _, g := range b.note.Gaps {
		if rest, less := g.between(max(g.From, b.totals.Horizon), g.To).leftAfter(theirs); less {
			left[g] = rest
			times = append(times, &Gap{From: max(g.From, b.totals.Horizon, writeTime.Microseconds()) - writeTime.Microseconds(), To: g.To + writeTime.Microseconds()})
		}
	}
	for _, g := range normalize(times, 0) {
		whole := &CompareRequest{From: index.MomentAt(g.From), To: index.MomentAt(g.To)}
		list := func(from []byte) ([][]byte, []byte, error) { return b.index.Written(from, whole.To, pageItems) }
		if err := pastVersions.run(t, b.mirror, other, whole, list, func(t *wire.Task, d difference) error {
			return pastVersions.fetch(t, b.mirror, other, d.theirs, true)
		}); err != nil {
			return err
		}
	}
	// A gap that has grown meanwhile is another, and stays.
	var gaps []*Gap
	for _, g := range b.note.Gaps {
		if rest, filled := left[g]; filled {
			gaps = append(gaps, rest...)
		} else {
			gaps = append(gaps, g)
		}
	}
	b.note.Gaps = normalize(gaps, b.totals.Horizon)
	return nil
}

// maxFollowed bounds the homes that a mirror names to another.
const maxFollowed = 16384

func (m *mirror) serveCoverage(*wire.Task, *wire.Empty) (*Coverage, error) {
	f := &m.follower
	c := &Coverage{Gaps: append(slices.Clone(m.note.Gaps), &Gap{To: m.totals.Horizon})}
	outOfTouch := map[peer.ID]bool{}
	for _, g := range f.openGaps(true) {
		if outOfTouch[peer.ID(g.Home)] = true; len(g.Home) == 0 {
			c.Gaps = append(c.Gaps, g)
		}
	}
	if len(f.queue) > 0 {
		c.Gaps = append(c.Gaps, &Gap{From: f.queue[0].began(), To: index.Never})
	}
	for _, id := range slices.Sorted(maps.Keys(f.homes))[:min(len(f.homes), maxFollowed)] {
		c.Homes = append(c.Homes, &Gap{Home: []byte(id), From: f.homes[id].heardUntil, To: index.Never, Unconfirmed: !outOfTouch[id]})
	}
	return c, nil
}

func (m *mirror) serveComparePast(t *wire.Task, req *CompareRequest) (*CompareReply, error) {
	_, okFrom := index.TimeOf(req.From)
	if _, okTo := index.TimeOf(req.To); !okFrom || !okTo {
		return nil, errMalformed
	}
	var items [][]byte
	var rest []byte
	if err := m.scan(t, func() (err error) {
		items, rest, err = m.index.Written(req.From, req.To, maxListed)
		return err
	}); err != nil {
		return nil, err
	}
	return pastVersions.reply(t, req, items, rest)
}

func (m *mirror) serveFetchPast(t *wire.Task, req *FetchRequest) (*FetchReply, error) {
	if len(req.Keys)%index.MomentLen != 0 || len(req.Keys) > fetchItems*index.MomentLen {
		return nil, errMalformed
	}
	reply := new(FetchReply)
	return reply, m.scan(t, func() error {
		for keys, size := req.Keys, 0; len(keys) > 0 && size < storage.PageBytes; keys = keys[index.MomentLen:] {
			e, err := m.index.WrittenAt(keys[:index.MomentLen])
			if reply.Done++; e != nil {
				v := versionOf(e.Row)
				v.Met, reply.Versions, size = e.Met, append(reply.Versions, v), size+e.Size()
			} else if err != nil {
				return err
			}
		}
		return nil
	})
}
