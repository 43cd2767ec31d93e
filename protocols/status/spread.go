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
	// it, neighbours hear "busy" and keep their packages for a step.
	maxWaitingBytes = 16 << 20
	// maxTries bounds the steps in which a node offers reports to one range.
	maxTries = 16
)

// outbox is the reports that wait for the next step.
type outbox struct {
	loads    []*load
	byRange  map[overlays.Range]*load // those that are on their first try
	bytes    int
	timer    wire.Timer
	inFlight int
	idle     wire.Signal
}

// load is reports that are bound for one range.
type load struct {
	span    overlays.Range
	reports []*Signed
	tries   int
}

func (l *load) size() (bytes int) {
	for _, r := range l.reports {
		bytes += r.size()
	}
	return bytes
}

func (s *Status) servePackage(req wire.Request[*Package, *wire.Empty]) {
	var loads []*load
	bytes := 0
	for _, p := range req.Body.Parcels {
		span, ok := overlays.RangeFrom(p.Span)
		if !ok {
			req.Fail(wire.Refuse("the package is malformed"))
			return
		}
		l := &load{span: span, reports: p.Reports}
		loads, bytes = append(loads, l), bytes+l.size()
	}
	switch {
	case !s.tree.Member():
		req.Fail(wire.ErrAbsent)
	case s.checking+s.outbox.bytes+bytes > maxWaitingBytes:
		req.Fail(fmt.Errorf("node %s is %w with other reports", s.env.Self(), wire.ErrBusy))
	default:
		req.Reply(&wire.Empty{})
		s.unpack(loads, bytes)
	}
}

func (s *Status) unpack(loads []*load, bytes int) {
	reports := make([][]checked, len(loads))
	s.checking += bytes
	s.env.Work(func() {
		for i, l := range loads {
			for _, signed := range l.reports {
				reports[i] = append(reports[i], check(s.env, signed))
			}
		}
	}, func() {
		s.checking -= bytes
		for i, l := range loads {
			for _, c := range reports[i] {
				s.receive(l.span, c)
			}
		}
	})
}

func (s *Status) receive(span overlays.Range, c checked) {
	e, news := s.table.put(c)
	if e == nil {
		return
	}
	if news {
		s.hearSuspects(c.report)
		s.doubt(e, c.report)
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
	if l := o.byRange[span]; l != nil {
		l.reports = append(l.reports, report)
		o.bytes += report.size()
		return
	}
	if o.byRange == nil {
		o.byRange = map[overlays.Range]*load{}
	}
	o.byRange[span] = &load{span: span, reports: []*Signed{report}}
	s.hold(o.byRange[span])
}

// hold keeps a load for the next step. An idle node has no timer running.
func (s *Status) hold(l *load) {
	o := &s.outbox
	o.loads, o.bytes = append(o.loads, l), o.bytes+l.size()
	if o.timer == nil {
		now := s.env.Now()
		o.timer = s.env.After(now.Truncate(Step).Add(Step).Sub(now), s.flush)
	}
}

func (s *Status) retry(l *load) {
	if l.tries < maxTries && s.outbox.bytes < maxWaitingBytes {
		s.hold(&load{span: l.span, reports: l.reports, tries: l.tries + 1})
	}
}

// flush is a step: it divides each load's range, and sends each neighbour its part.
func (s *Status) flush() {
	o := &s.outbox
	if o.timer != nil {
		o.timer.Stop()
	}
	loads := o.loads
	o.loads, o.byRange, o.bytes, o.timer = nil, nil, 0, nil

	var neighbours []wire.Peer
	parts := map[peer.ID][]*load{}
	for _, l := range loads {
		_, branches := s.overlay.Spread(l.span)
		for _, b := range branches {
			part, to := &load{span: b.Range, reports: l.reports, tries: l.tries}, b.Via.Peer
			if to.IsZero() {
				s.sendByDoor(b, part)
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

func (s *Status) sendByDoor(b overlays.Branch, l *load) {
	s.tree.FindDoor(b, func(door overlays.Node, err error) {
		if err != nil {
			s.retry(l)
		} else if !door.IsZero() {
			s.send(door.Peer, []*load{l})
		}
	})
}

// send packs loads into as few packages as will hold them.
func (s *Status) send(to wire.Peer, loads []*load) {
	var packed []*load
	bytes := 0
	for _, l := range loads {
		from := 0
		for i, r := range l.reports {
			if bytes += r.size(); bytes >= maxPackageBytes {
				s.post(to, append(packed, &load{l.span, l.reports[from : i+1], l.tries}))
				packed, bytes, from = nil, 0, i+1
			}
		}
		if from < len(l.reports) {
			packed = append(packed, &load{l.span, slices.Clip(l.reports[from:]), l.tries})
		}
	}
	if len(packed) > 0 {
		s.post(to, packed)
	}
}

func (s *Status) post(to wire.Peer, loads []*load) {
	p := &Package{Parcels: make([]*Parcel, len(loads))}
	for i, l := range loads {
		p.Parcels[i] = &Parcel{Span: l.span.Span(), Reports: l.reports}
	}
	s.outbox.inFlight++
	deliver.Start(s.env, to, p, func(_ *wire.Empty, err error) {
		s.outbox.inFlight--
		s.outbox.idle.Raise()
		// A dead neighbour has left the table, so the next step goes around it.
		if err != nil && !errors.Is(err, wire.ErrRefused) {
			for _, l := range loads {
				s.retry(l)
			}
		}
	})
}
