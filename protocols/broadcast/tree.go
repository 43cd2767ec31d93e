package broadcast

import (
	"fmt"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// postDeadline is how long a node waits for a live child's receipt.
	postDeadline = 2 * time.Minute

	// A node holds letters until their ranges are done, up to heldBytes. Nodes that are
	// full of large ranges could deadlock, each waiting for another to take a smaller
	// one. So each halving of a range raises the limit by heldStep, for up to heldLevels
	// halvings.
	heldBytes  = 32 << 20
	heldStep   = 4 << 20
	heldLevels = 16
	// letterCost is what holding a letter takes besides its bytes.
	letterCost = 4 << 10

	maxLetter    = MaxMessage + 16<<10
	maxSignature = 4 << 10 // room for an RSA key of 8,192 bits and its signature

	signingDomain = "broadcast:"
)

type postMethod = wire.Method[*Post, *Receipt]

var (
	protocol  = wire.NewProtocol("broadcast", "1.0.0", maxLetter+2*maxSignature)
	postAsk   = wire.NewSlowMethod[*Post, *Receipt](protocol, 3, "ask", postDeadline)
	postFlood = wire.NewMethod[*Post, *Receipt](protocol, 4, "flood")
	reply     = wire.NewSlowMethod[*Answer, *wire.Empty](protocol, 5, "answer", postDeadline)

	errMalformed = wire.Refuse("the broadcast is malformed")
	errForged    = wire.Refuse("the broadcast's signature is not its sender's")
)

// Tree is one node's part in the broadcasts of one instance of an overlay. On a
// node that is not a member, it sends through the members in the overlay's table.
type Tree struct {
	env     *wire.Env
	overlay overlays.Overlay
	crypto  workQueue
	held    int
	stats   Stats
	queries queries
}

// Result says how far a broadcast got.
type Result struct {
	// Reached counts the members that acknowledged it, the sender included.
	Reached int
	// Complete says that every member in the range that could be reached was.
	Complete bool
}

// Stats counts the letters that a node has dropped.
type Stats struct {
	// Forged letters were malformed, or not signed by their sender.
	Forged uint64
	// Replayed letters had been seen before, or were too old to tell. A repair
	// after a node dies in mid-broadcast causes a few.
	Replayed uint64
}

// NewTree serves broadcasts on env's instance, which o must belong to.
func NewTree(env *wire.Env, o overlays.Overlay) *Tree {
	tr := &Tree{env: env, overlay: o, crypto: workQueue{env: env}}
	tr.serveQueries()
	return tr
}

// Stats returns the counts since the node started.
func (tr *Tree) Stats() Stats { return tr.stats }

// Member reports whether this node has joined the overlay.
func (tr *Tree) Member() bool {
	self := tr.overlay.Self().ID
	_, step := tr.overlay.Next(self, self)
	return step != overlays.Absent
}

// sign signs a letter off the event loop.
func (tr *Tree) sign(letter *Letter, done func(*Post)) {
	post := new(Post)
	tr.crypto.add(func() {
		post.Letter, _ = proto.Marshal(letter) // fails only on a topic that is not UTF-8, which callers refuse
		post.Signature = tr.env.Sign(signed(post))
	}, func() { done(post) })
}

// verify decodes a post's letter and checks its signature, off the event loop.
func (tr *Tree) verify(post *Post, done func(*Letter, error)) {
	letter := new(Letter)
	var err error
	tr.crypto.add(func() {
		switch {
		case len(post.Letter) > maxLetter, len(post.Signature) > maxSignature,
			proto.Unmarshal(post.Letter, letter) != nil, letter.Open >= maxOpen, letter.Number <= uint64(letter.Open):
			err = errMalformed
		case !tr.env.Verify(peer.ID(letter.Sender), signed(post), post.Signature):
			err = errForged
		}
	}, func() {
		if err != nil {
			tr.stats.Forged++
		}
		done(letter, err)
	})
}

func signed(post *Post) []byte { return append([]byte(signingDomain), post.Letter...) }

// arrival is a verified letter that this node has been asked to spread.
type arrival struct {
	post   *Post
	letter *Letter
	span   overlays.Range
}

// handle serves a method's posts. Spread calls done exactly once.
func (tr *Tree) handle(m postMethod, spread func(a arrival, done func(Result, error))) {
	m.Handle(tr.env, func(req wire.Request[*Post, *Receipt]) {
		span, ok := overlays.RangeFrom(req.Body.Span)
		cost := len(req.Body.Letter) + letterCost
		switch {
		case !ok:
			tr.stats.Forged++
			req.Fail(errMalformed)
			return
		case !tr.Member():
			req.Fail(wire.ErrAbsent)
			return
		case tr.held+cost > holdLimit(span):
			req.Fail(fmt.Errorf("node %s is %w with other broadcasts", tr.env.Self(), wire.ErrBusy))
			return
		}
		tr.held += cost
		done := func(r Result, err error) {
			tr.held -= cost
			req.Finish(&Receipt{Reached: uint32(min(r.Reached, math.MaxInt32)), Incomplete: !r.Complete}, err)
		}
		tr.verify(req.Body, func(letter *Letter, err error) {
			if err != nil {
				done(Result{}, err)
				return
			}
			spread(arrival{req.Body, letter, span}, done)
		})
	})
}

func holdLimit(span overlays.Range) int {
	return heldBytes + int(min(-math.Log2(span.Share()), heldLevels)*heldStep)
}
