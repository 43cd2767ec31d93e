// Package signed is the form in which records are sent and stored: signed by their
// publisher, and checkable by anyone.
//
// The signature covers a small head, which holds the keys and a hash of the
// attributes. The head alone therefore proves that a version has dropped a key,
// and serves as that key's tombstone.
package signed

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/records"
)

const (
	domain = "waypost-record:"
	// maxSize and maxKeys refuse a peer's record before it is looked at closely.
	// They are no tighter than the limits of [records.Record.Normalize].
	maxSize = 80 << 10
	maxKeys = 256
)

// ErrForged says that a record is not what its publisher signed.
var ErrForged = errors.New("the record's signature is not its publisher's")

// Record is an envelope with its head read. It never changes.
type Record struct {
	Envelope *Envelope
	Head     *Head
}

// Sign signs a normalized record that has its version. One with no keys is a removal.
func Sign(key ed25519.PrivateKey, writer peer.ID, r records.Record) (Record, error) {
	head := &Head{Publisher: key.Public().(ed25519.PublicKey), Scope: r.Scope, Source: r.Source, Id: r.ID, Version: r.Version, Writer: []byte(writer)}
	if !r.Expires.IsZero() {
		head.ExpiresMs = max(r.Expires.UnixMilli(), 1)
	}
	for _, k := range r.Keys {
		head.Keys = append(head.Keys, k.String())
	}
	envelope := &Envelope{}
	var err error
	if len(r.Attrs) > 0 {
		if envelope.Attrs, err = proto.Marshal(attrsOf(r.Attrs)); err != nil {
			return Record{}, fmt.Errorf("encode the attributes: %w", err)
		}
		sum := sha256.Sum256(envelope.Attrs)
		head.AttrsSha256 = sum[:]
	}
	if envelope.Head, err = proto.Marshal(head); err != nil {
		return Record{}, fmt.Errorf("encode the record: %w", err)
	}
	envelope.Signature = ed25519.Sign(key, message(envelope))
	return Record{envelope, head}, nil
}

// attrsOf sorts by name, so that the same record always gives the same bytes.
func attrsOf(values map[string]string) *Attrs {
	attrs := make([]*Attr, 0, len(values))
	for name, value := range values {
		attrs = append(attrs, &Attr{Name: name, Value: value})
	}
	slices.SortFunc(attrs, func(a, b *Attr) int { return strings.Compare(a.Name, b.Name) })
	return &Attrs{Values: attrs}
}

func message(e *Envelope) []byte { return slices.Concat([]byte(domain), e.Head) }

// Parse reads an envelope and checks that its parts belong together. It leaves
// the signature, which costs far more to check, to [Record.Verify].
func Parse(e *Envelope) (Record, error) {
	if size := len(e.GetHead()) + len(e.GetAttrs()); size > maxSize {
		return Record{}, fmt.Errorf("a record of %d bytes is past the limit of %d", size, maxSize)
	}
	head := new(Head)
	if err := proto.Unmarshal(e.GetHead(), head); err != nil {
		return Record{}, fmt.Errorf("the record is malformed: %w", err)
	}
	switch {
	case len(head.Publisher) != ed25519.PublicKeySize || len(e.GetSignature()) != ed25519.SignatureSize:
		return Record{}, errors.New("the record is not signed")
	case len(head.Keys) > maxKeys:
		return Record{}, fmt.Errorf("a record of %d keys is past the limit of %d", len(head.Keys), maxKeys)
	case !validLineage(e.Lineage, head):
		return Record{}, errors.New("the record's lineage is malformed")
	case len(e.Attrs) > 0:
		if sum := sha256.Sum256(e.Attrs); !bytes.Equal(sum[:], head.AttrsSha256) {
			return Record{}, ErrForged
		}
	}
	return Record{e, head}, nil
}

// Verify checks the signature with a function like [ed25519.Verify], and that the record
// is canonical and within its limits.
func (r Record) Verify(verify func(public, message, signature []byte) bool) error {
	if !verify(r.Head.Publisher, message(r.Envelope), r.Envelope.Signature) {
		return ErrForged
	}
	if r.Removal() {
		return nil
	}
	open, err := r.Open()
	if err != nil {
		return err
	}
	normal, err := open.Normalize()
	if err != nil {
		return err
	}
	if normal.ID != r.Head.Id || !slices.EqualFunc(normal.Keys, r.Head.Keys, func(k records.Key, s string) bool { return k.String() == s }) {
		return errors.New("the record's id or keys are not canonical")
	}
	return nil
}

// Removal reports whether this version removes the record.
func (r Record) Removal() bool { return len(r.Head.Keys) == 0 }

// Expired reports whether the record has ended.
func (r Record) Expired(now time.Time) bool {
	return r.Head.ExpiresMs != 0 && r.Head.ExpiresMs <= now.UnixMilli()
}

// Full reports whether the attributes, if there are any, are present.
func (r Record) Full() bool { return len(r.Envelope.Attrs) > 0 || len(r.Head.AttrsSha256) == 0 }

// Stripped returns the record without its attributes.
func (r Record) Stripped() Record {
	return Record{&Envelope{Head: r.Envelope.Head, Signature: r.Envelope.Signature}, r.Head}
}

// Keys returns the record's keys.
func (r Record) Keys() ([]records.Key, error) {
	keys := make([]records.Key, len(r.Head.Keys))
	for i, text := range r.Head.Keys {
		var err error
		if keys[i], err = records.ParseKey(text); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// Open returns the record as users see it.
func (r Record) Open() (records.Record, error) {
	head := r.Head
	open := records.Record{ID: head.Id, Scope: head.Scope, Source: head.Source, Version: head.Version, Publisher: Publisher(head.Publisher)}
	if head.ExpiresMs != 0 {
		open.Expires = time.UnixMilli(head.ExpiresMs).UTC()
	}
	var err error
	if open.Keys, err = r.Keys(); err != nil {
		return records.Record{}, err
	}
	var attrs Attrs
	if err := proto.Unmarshal(r.Envelope.Attrs, &attrs); err != nil {
		return records.Record{}, fmt.Errorf("the record's attributes are malformed: %w", err)
	}
	if len(attrs.Values) > 0 {
		open.Attrs = make(map[string]string, len(attrs.Values))
	}
	for _, attr := range attrs.Values {
		open.Attrs[attr.Name] = attr.Value
	}
	return open, nil
}

// Trusted reports whether the record's publisher is among some. With none, all are trusted.
func (r Record) Trusted(publishers []string) bool {
	return len(publishers) == 0 || slices.Contains(publishers, Publisher(r.Head.Publisher))
}

// Publisher names a publisher's key, in the spelling of a libp2p peer ID. For a node
// that publishes under its own key, the name is thus its peer ID.
func Publisher(key ed25519.PublicKey) string {
	if last := lastPublisher.Load(); last != nil && last.key == string(key) {
		return last.name
	}
	public, err := crypto.UnmarshalEd25519PublicKey(key)
	if err != nil {
		return ""
	}
	id, err := peer.IDFromPublicKey(public)
	if err != nil {
		return ""
	}
	named := &publisherName{string(key), id.String()}
	lastPublisher.Store(named)
	return named.name
}

// lastPublisher saves spelling a name in base 58 for each record shown, since
// most networks have one publisher.
var lastPublisher atomic.Pointer[publisherName]

type publisherName struct{ key, name string }
