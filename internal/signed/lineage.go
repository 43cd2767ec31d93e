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

const (
	maxWriter    = 64 // bytes
	maxAncestors = 4
)

func validLineage(l *Lineage, head *Head) bool {
	later := func(a *Lineage_Ancestor) bool { return a.Since > cmp.Or(l.Since, head.Version) }
	return l.GetSince() <= head.Version && len(l.GetWriter()) <= maxWriter && len(l.GetAncestors()) <= maxAncestors && !slices.ContainsFunc(l.GetAncestors(), later)
}

// HomeOf returns how a lineage names a node.
func HomeOf(id peer.ID) uint32 {
	sum := sha256.Sum256([]byte(id))
	return binary.BigEndian.Uint32(sum[:])
}

// Parent returns the version that this one replaced, by its Since. It is nil if there was none, or nobody knows.
func (r Record) Parent() *Lineage_Ancestor {
	if ancestors := r.Envelope.Lineage.GetAncestors(); len(ancestors) > 0 {
		return ancestors[0]
	}
	return nil
}

// Follows reports whether this version may have been written with knowledge of a lower one. It is false
// only where the lineage shows that it was not.
func (r Record) Follows(lower Record) bool {
	lineage := r.Envelope.Lineage
	if lineage == nil {
		return true
	}
	for _, a := range lineage.Ancestors {
		if a.Home == lower.Envelope.Lineage.GetHome() {
			return a.Since >= lower.Since()
		}
	}
	return len(lineage.Ancestors) == maxAncestors && lower.Since() <= lineage.Ancestors[maxAncestors-1].Since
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
func (r Record) Replacing(held *Record, home peer.ID) Record {
	lineage := &Lineage{Home: HomeOf(home)}
	if held == nil {
		return r.with(lineage)
	}
	if held.Content() == r.Content() && !held.Expired(time.UnixMicro(int64(r.Head.Version))) {
		return r.Renewing(*held)
	}
	parent := &Lineage_Ancestor{Home: held.Envelope.Lineage.GetHome(), Since: held.Since()}
	lineage.Ancestors = []*Lineage_Ancestor{parent}
	for _, a := range held.Envelope.Lineage.GetAncestors() {
		if a.Home != parent.Home && len(lineage.Ancestors) < maxAncestors {
			lineage.Ancestors = append(lineage.Ancestors, a)
		}
	}
	return r.with(lineage)
}

// Renewing returns a version with the lineage of a lower one that has the same content.
func (r Record) Renewing(first Record) Record {
	lineage := &Lineage{Since: first.Since(), Home: first.Envelope.Lineage.GetHome(), Ancestors: first.Envelope.Lineage.GetAncestors()}
	if writer := first.writer(); !bytes.Equal(writer, r.Head.Writer) && len(writer) <= maxWriter {
		lineage.Writer = writer
	}
	return r.with(lineage)
}

func (r Record) with(lineage *Lineage) Record {
	e := r.Envelope
	return Record{&Envelope{Head: e.Head, Attrs: e.Attrs, Signature: e.Signature, Lineage: lineage}, r.Head}
}
