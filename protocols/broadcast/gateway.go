package broadcast

import "github.com/waypost/waypost/internal/wire"

// gateway returns the member that takes answers for this node if nobody can dial
// it, and otherwise nobody.
func (tr *Tree) gateway() wire.Peer {
	if tr.env.Self().IsClient() {
		if table := tr.overlay.Table(); len(table) > 0 {
			return table[0].Node.Peer
		}
	}
	return wire.Peer{}
}

// passOn sends an answer down the connection that a client keeps to this node.
func (tr *Tree) passOn(req wire.Request[*Answer, *wire.Empty]) {
	client, ok := wire.PeerFrom(&wire.Contact{Peer: req.Body.Client})
	if !ok {
		req.Fail(errMalformed)
		return
	}
	answer := &Answer{Life: req.Body.Life, Number: req.Body.Number, Data: req.Body.Data, Author: req.From.Contact()}
	reply.Start(tr.env, client, answer, req.Finish)
}
