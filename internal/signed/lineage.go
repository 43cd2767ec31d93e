package signed

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const maxWriter = 64 // bytes

func validLineage(l *Lineage, head *Head) bool {
	return l.GetSince() <= head.Version && l.GetReplaces() <= cmp.Or(l.GetSince(), head.Version) && len(l.GetWriter()) <= maxWriter
}

// Since returns the number of the version that this one renews, or else its own.
func (r Record) Since() uint64 { return cmp.Or(r.Envelope.Lineage.GetSince(), r.Head.Version) }

// Writer returns the node that wrote the version that [Record.Since] names. It is empty if that
// node was of the first release.
func (r Record) Writer() peer.ID {
	id, _ := peer.IDFromBytes(r.writer())
	return id
}

func (r Record) writer() []byte {
	if first := r.Envelope.Lineage.GetWriter(); len(first) > 0 {
		return first
	}
	return r.Head.Writer
}

// Content hashes the keys and attributes, which a renewal leaves as they are.
func (r Record) Content() uint64 {
	buf := make([]byte, 0, 256)
	for _, key := range slices.Sorted(slices.Values(r.Head.Keys)) {
		buf = append(append(buf, key...), 0)
	}
	sum := sha256.Sum256(append(buf, r.Head.AttrsSha256...))
	return binary.BigEndian.Uint64(sum[:])
}

// Replacing returns a new version with its lineage. Held is the lower version that its home has, or nil.
func (r Record) Replacing(held *Record) Record {
	switch {
	case held == nil:
		return r.with(new(Lineage))
	case held.Content() != r.Content() || held.Expired(time.UnixMicro(int64(r.Head.Version))):
		return r.with(&Lineage{Replaces: held.Since()})
	}
	return r.Renewing(*held)
}

// Renewing returns a version with the lineage of a lower one that has the same content.
func (r Record) Renewing(first Record) Record {
	lineage := &Lineage{Since: first.Since(), Replaces: first.Envelope.Lineage.GetReplaces()}
	if writer := first.writer(); !bytes.Equal(writer, r.Head.Writer) && len(writer) <= maxWriter {
		lineage.Writer = writer
	}
	return r.with(lineage)
}

func (r Record) with(lineage *Lineage) Record {
	e := r.Envelope
	return Record{&Envelope{Head: e.Head, Attrs: e.Attrs, Signature: e.Signature, Lineage: lineage}, r.Head}
}
