package status

import (
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxPackageBytes splits a package, in a network of some thousands.
	maxPackageBytes = 256 << 10
	// maxWaitingBytes of reports may wait for a check or for the next step. Past
	// it, neighbours are told "busy", and try again in their next step.
	maxWaitingBytes = 16 << 20
	// maxTries bounds the steps in which a node offers reports to one range.
	maxTries = 16
)

// outbox is the reports that wait for the next step.
type outbox struct {
	parcels  []*parcel
	byRange  map[overlays.Range]*parcel // those that are on their first try
	bytes    int
	timer    wire.Timer
	inFlight int
	idle     wire.Signal
}

// parcel is reports that are bound for one range.
type parcel struct {
	span    overlays.Range
	reports []*Signed
	tries   int
}

func (p *parcel) size() (bytes int) {
	for _, r := range p.reports {
		bytes += r.size()
	}
	return bytes
}

func (s *Status) servePackage(req wire.Request[*Package, *wire.Empty]) {
	var parcels []*parcel
	bytes := 0
	for _, m := range req.Body.Parcels {
		span, ok := overlays.RangeFrom(m.Span)
		if !ok {
			req.Fail(wire.Refuse("the package is malformed"))
			return
		}
		p := &parcel{span: span, reports: m.Reports}
		parcels, bytes = append(parcels, p), bytes+p.size()
	}
	switch {
	case !s.tree.Member():
		req.Fail(wire.ErrAbsent)
	case s.checking+s.outbox.bytes+bytes > maxWaitingBytes:
		req.Fail(fmt.Errorf("node %s is %w with other reports", s.env.Self(), wire.ErrBusy))
	default:
		req.Reply(&wire.Empty{})
		s.unpack(parcels, bytes)
	}
}

func (s *Status) unpack(parcels []*parcel, bytes int) {
	reports := make([][]checked, len(parcels))
	s.checking += bytes
	s.env.Work(func() {
		for i, p := range parcels {
			for _, signed := range p.reports {
				reports[i] = append(reports[i], check(s.env, signed))
			}
		}
	}, func() {
		s.checking -= bytes
		for i, p := range parcels {
			for _, c := range reports[i] {
				s.receive(p.span, c)
			}
		}
	})
}

func (s *Status) receive(span overlays.Range, c checked) {
	e, isNew := s.table.put(c)
	if e == nil {
		return
	}
	if isNew {
		s.applySuspects(c.report)
		s.recheck(e, c.report)
	}
	if e.copies++; e.copies > 1 {
		s.table.stats.Replayed++
	}
	if e.copies <= maxCopies {
		s.enqueue(span, c.signed)
	}
}

func (s *Status) enqueue(span overlays.Range, report *Signed) {
	o := &s.outbox
	if p := o.byRange[span]; p != nil {
		p.reports = append(p.reports, report)
		o.bytes += report.size()
		return
	}
	if o.byRange == nil {
		o.byRange = map[overlays.Range]*parcel{}
	}
	o.byRange[span] = &parcel{span: span, reports: []*Signed{report}}
	s.hold(o.byRange[span])
}

// hold keeps a parcel for the next step. An idle node has no timer running.
func (s *Status) hold(p *parcel) {
	o := &s.outbox
	o.parcels, o.bytes = append(o.parcels, p), o.bytes+p.size()
	if o.timer == nil {
		now := s.env.Now()
		o.timer = s.env.After(now.Truncate(Step).Add(Step).Sub(now), s.flush)
	}
}

func (s *Status) retry(p *parcel) {
	if p.tries < maxTries && s.outbox.bytes < maxWaitingBytes {
		s.hold(&parcel{span: p.span, reports: p.reports, tries: p.tries + 1})
	}
}

// flush is a step: it divides each parcel's range, and sends each neighbour its part.
func (s *Status) flush() {
	o := &s.outbox
	if o.timer != nil {
		o.timer.Stop()
	}
	parcels := o.parcels
	o.parcels, o.byRange, o.bytes, o.timer = nil, nil, 0, nil

	var neighbours []wire.Peer
	parts := map[peer.ID][]*parcel{}
	for _, p := range parcels {
		for _, b := range s.branches(p.span) {
			part, to := &parcel{span: b.Range, reports: p.reports, tries: p.tries}, b.Via.Peer
			if to.IsZero() {
				s.sendByLookup(b, part)
				continue
			}
			if parts[to.ID] == nil {
				neighbours = append(neighbours, to)
			}
			parts[to.ID] = append(parts[to.ID], part)
		}
	}
	for _, to := range neighbours {
		s.send(to, parts[to.ID])
	}
}

// branches divides a range. A node that has left the overlay gives all of it to one member.
func (s *Status) branches(span overlays.Range) (branches []overlays.Branch) {
	if s.tree.Member() {
		_, branches = s.overlay.Spread(span)
	} else if members := overlays.Gateways(s.overlay); len(members) > 0 {
		branches = []overlays.Branch{{Range: span, Via: overlays.Node{Peer: members[0]}}}
	}
	return branches
}

func (s *Status) sendByLookup(b overlays.Branch, p *parcel) {
	s.tree.FindMember(b, func(member overlays.Node, err error) {
		if err != nil {
			s.retry(p)
		} else if !member.IsZero() {
			s.send(member.Peer, []*parcel{p})
		}
	})
}

// send packs parcels into as few packages as will hold them.
func (s *Status) send(to wire.Peer, parcels []*parcel) {
	var packed []*parcel
	bytes := 0
	for _, p := range parcels {
		from := 0
		for i, r := range p.reports {
			if bytes += r.size(); bytes >= maxPackageBytes {
				s.sendPackage(to, append(packed, &parcel{p.span, p.reports[from : i+1], p.tries}))
				packed, bytes, from = nil, 0, i+1
			}
		}
		if from < len(p.reports) {
			packed = append(packed, &parcel{p.span, slices.Clip(p.reports[from:]), p.tries})
		}
	}
	if len(packed) > 0 {
		s.sendPackage(to, packed)
	}
}

func (s *Status) sendPackage(to wire.Peer, parcels []*parcel) {
	pkg := &Package{Parcels: make([]*Parcel, len(parcels))}
	for i, p := range parcels {
		pkg.Parcels[i] = &Parcel{Span: p.span.Span(), Reports: p.reports}
	}
	s.outbox.inFlight++
	deliver.Start(s.env, to, pkg, func(_ *wire.Empty, err error) {
		s.outbox.inFlight--
		s.outbox.idle.Raise()
		// A dead neighbour has left the table, so the next step goes around it.
		if err != nil && !errors.Is(err, wire.ErrRefused) {
			for _, p := range parcels {
				s.retry(p)
			}
		}
	})
}
