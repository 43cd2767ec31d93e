package main

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"

	dht "github.com/libp2p/go-libp2p-kad-dht"

	"github.com/waypost/waypost/internal/wire"
)

const (
	kadCopies = 20 // its bucket size
	// minKadHosts leaves some hosts that neither wrote nor hold a record, to read it.
	minKadHosts = kadCopies + 6
)

// kad is a go-libp2p-kad-dht network with its records in memory. A value is a
// signature and a payload, under one publisher's key as in a private waypost network.
type kad struct {
	publisher  ed25519.PrivateKey
	nodes      []*dht.IpfsDHT
	validators []*validator
}

// kadTuning is the settings that affect kad-dht's cost most.
type kadTuning struct {
	// concurrency is how many peers a query asks at once. One is cheapest, and is what
	// waypost does. More hide the delay of a slow peer.
	concurrency int
	// cheapVerify checks signatures as waypost does: with the same code, and once on
	// each host. Otherwise crypto/ed25519 checks every copy that comes, as for IPNS.
	cheapVerify bool
}

func (t kadTuning) start(ctx context.Context, s spec) (system, error) {
	hosts, err := newHosts(s.Hosts)
	if err != nil {
		return nil, err
	}
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	k := &kad{publisher: private}
	for _, h := range hosts {
		v := &validator{publisher: public, cheapVerify: t.cheapVerify}
		node, err := dht.New(h, dht.Mode(dht.ModeServer), dht.ProtocolPrefix("/bench"), dht.NamespacedValidator("mac", v),
			dht.DisableProviders(), dht.DisableAutoRefresh(), dht.Concurrency(t.concurrency))
		if err != nil {
			return nil, err
		}
		k.nodes, k.validators = append(k.nodes, node), append(k.validators, v)
	}
	if err := connectAll(ctx, hosts); err != nil {
		return nil, err
	}
	// Every table is offered every peer, which is as warm as tables get.
	for _, node := range k.nodes {
		for _, h := range hosts {
			if h.ID() != node.PeerID() {
				_, _ = node.RoutingTable().TryAddPeer(h.ID(), true, false) // a full bucket refuses
			}
		}
	}
	return recordSystem(k, s.Hosts), nil
}

func kadKey(record int) string { return "/mac/" + macOf(record) }

func (k *kad) put(ctx context.Context, host, record int) error {
	key, data := kadKey(record), payload(record)
	signature := ed25519.Sign(k.publisher, append([]byte(key), data...))
	return k.nodes[host].PutValue(ctx, key, append(signature, data...))
}

func (k *kad) get(ctx context.Context, host, record int) error {
	value, err := k.nodes[host].GetValue(ctx, kadKey(record), dht.Quorum(1))
	if err != nil {
		return err
	}
	return checkPayload(record, value[ed25519.SignatureSize:])
}

// holders also checks the write, since PutValue does not say how many took it.
func (k *kad) holders(_ context.Context, record int) (hosts []int, err error) {
	for i, v := range k.validators {
		if _, ok := v.keys.Load(kadKey(record)); ok {
			hosts = append(hosts, i)
		}
	}
	if len(hosts) < kadCopies {
		return nil, fmt.Errorf("record %d has %d copies, not %d", record, len(hosts), kadCopies)
	}
	return hosts, nil
}

// validator checks signatures for one host, and notes the keys that it has seen.
type validator struct {
	publisher   ed25519.PublicKey
	cheapVerify bool
	keys        sync.Map
	genuine     sync.Map // digests of a signature and what it signs
}

func (v *validator) Validate(key string, value []byte) error {
	if len(value) < ed25519.SignatureSize || !v.verify(append([]byte(key), value[ed25519.SignatureSize:]...), value[:ed25519.SignatureSize]) {
		return errors.New("the value is not signed by the publisher")
	}
	v.keys.LoadOrStore(key, nil)
	return nil
}

func (v *validator) verify(message, signature []byte) bool {
	if !v.cheapVerify {
		return ed25519.Verify(v.publisher, message, signature)
	}
	digest := sha256.Sum256(slices.Concat(signature, message))
	_, ok := v.genuine.Load(digest)
	if !ok && wire.VerifyEd25519(v.publisher, message, signature) {
		v.genuine.Store(digest, nil)
		return true
	}
	return ok
}

// Select takes the first, since each key is written once.
func (*validator) Select(string, [][]byte) (int, error) { return 0, nil }
