package mirror

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
)

const (
	// One request covers pageItems of the asker's items, with a digest for each bucketItems. Smaller
	// buckets make the request longer, and the reply shorter for each item that differs.
	pageItems   = 4096
	bucketItems = 24
	// maxListed bounds the items in a reply.
	maxListed = 2 * pageItems
	// fetchItems are asked for in one request, and fetchWidth such requests at a time.
	fetchItems = 256
	fetchWidth = 8
)

// comparison finds the differences between two ordered sets of items that have one length. An
// item starts with its key.
type comparison struct {
	keyLen, itemLen int
	compareMethod   wire.Method[*CompareRequest, *CompareReply]
	fetchMethod     wire.Method[*FetchRequest, *FetchReply]
}

var (
	latestVersions = comparison{storage.KeyLen, storage.VersionLen, compareMethod, fetchMethod}
	pastVersions   = comparison{index.MomentLen, index.MomentLen, comparePastMethod, fetchPastMethod}
)

func hash(data []byte) uint32 {
	sum := sha256.Sum256(data)
	return binary.BigEndian.Uint32(sum[:])
}

func (c comparison) bucketOf(item []byte, buckets int) uint32 {
	return hash(item[:c.keyLen]) % uint32(buckets)
}

func (c comparison) digests(items [][]byte, buckets int) []uint32 {
	digests := make([]uint32, buckets)
	for _, item := range items {
		digests[c.bucketOf(item, buckets)] ^= hash(item)
	}
	return digests
}

// reply answers a request from the receiver's items. Rest is where those stop short, if they do.
func (c comparison) reply(t *wire.Task, req *CompareRequest, items [][]byte, rest []byte) (*CompareReply, error) {
	buckets := len(req.Digests)
	if buckets == 0 || buckets > pageItems {
		return nil, errMalformed
	}
	reply := &CompareReply{Next: rest}
	t.Work(func() {
		digests := c.digests(items, buckets)
		differs := func(bucket uint32) bool { return rest != nil || digests[bucket] != req.Digests[bucket] }
		for bucket := range uint32(buckets) {
			if differs(bucket) {
				reply.Differing = append(reply.Differing, bucket)
			}
		}
		for _, item := range items {
			if differs(c.bucketOf(item, buckets)) {
				reply.Items = append(reply.Items, item...)
			}
		}
	})
	return reply, nil
}

// difference is the items of one page that only one side has.
type difference struct{ mine, theirs [][]byte }

// lister reads a page of this side's items, off the event loop.
type lister func(from []byte) (items [][]byte, next []byte, err error)

// run compares with a peer over the whole of a request, which has no digests yet. Use is given
// each page's difference, while the next page is compared.
func (c comparison) run(t *wire.Task, m *mirror, peer wire.Peer, whole *CompareRequest, list lister, use func(*wire.Task, difference) error) error {
	d, next, err := c.page(t, m, peer, whole, list)
	for err == nil && next != nil {
		var errs [2]error
		last, rest := d, &CompareRequest{Spans: whole.Spans, From: next, To: whole.To}
		t.All(2, func(t *wire.Task, i int) {
			if i == 0 {
				errs[i] = use(t, last)
			} else {
				d, next, errs[i] = c.page(t, m, peer, rest, list)
			}
		})
		err = cmp.Or(errs[:]...)
	}
	if err != nil {
		return err
	}
	return use(t, d)
}

// page compares the start of what is left, and returns where the next page starts, if there is one.
func (c comparison) page(t *wire.Task, m *mirror, peer wire.Peer, rest *CompareRequest, list lister) (d difference, next []byte, _ error) {
	req := &CompareRequest{Spans: rest.Spans, From: rest.From, To: rest.To}
	var mine [][]byte
	if err := m.scan(t, func() (err error) {
		mine, next, err = list(req.From)
		req.Digests = c.digests(mine, len(mine)/bucketItems+1)
		return err
	}); err != nil {
		return d, nil, err
	}
	if next != nil {
		req.To = next
	}
	reply, err := c.compareMethod.Call(t, m.env, peer, req)
	switch {
	case err != nil:
		return d, nil, err
	case len(reply.Items)%c.itemLen != 0:
		return d, nil, errMalformed
	case len(reply.Next) == 0:
	case len(reply.Next) != c.keyLen || bytes.Compare(reply.Next, req.From) <= 0 || len(reply.Items) < maxListed*c.itemLen:
		return d, nil, errMalformed
	default:
		next = reply.Next
		mine = slices.DeleteFunc(mine, func(item []byte) bool { return bytes.Compare(item, next) >= 0 })
	}
	t.Work(func() { d = c.difference(mine, reply, len(req.Digests)) })
	return d, next, nil
}

func (c comparison) difference(mine [][]byte, reply *CompareReply, buckets int) (d difference) {
	differs, onlyMine := make([]bool, buckets), map[string]bool{}
	for _, bucket := range reply.Differing {
		differs[bucket%uint32(buckets)] = true
	}
	mine = slices.DeleteFunc(mine, func(item []byte) bool { return !differs[c.bucketOf(item, buckets)] })
	for _, item := range mine {
		onlyMine[string(item)] = true
	}
	for item := range slices.Chunk(reply.Items, c.itemLen) {
		if !onlyMine[string(item)] {
			d.theirs = append(d.theirs, item)
		}
		delete(onlyMine, string(item))
	}
	d.mine = slices.DeleteFunc(mine, func(item []byte) bool { return !onlyMine[string(item)] })
	return d
}

// fetch takes a peer's versions for some items into the mirror. Backdate says that those from
// before the mirror was made are no news.
func (c comparison) fetch(t *wire.Task, m *mirror, peer wire.Peer, items [][]byte, backdate bool) (failed error) {
	chunks := slices.Collect(slices.Chunk(items, fetchItems))
	t.Each(len(chunks), fetchWidth, func(t *wire.Task, i int) {
		for todo := chunks[i]; len(todo) > 0 && failed == nil; {
			req := new(FetchRequest)
			for _, item := range todo {
				req.Keys = append(req.Keys, item[:c.keyLen]...)
			}
			reply, err := c.fetchMethod.Call(t, m.env, peer, req)
			switch {
			case err != nil:
			case reply.Done == 0 || reply.Done > uint32(len(todo)):
				err = errMalformed
			default:
				todo, err = todo[reply.Done:], m.add(t, reply.Versions, func(storage.Row) bool { return backdate })
			}
			failed = cmp.Or(failed, err)
		}
	})
	return failed
}
