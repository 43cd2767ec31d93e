package storage

import (
	"encoding/binary"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
)

// The disk format. In the table store.Copies, a row key maps to
//
//	flags (1) | stamp (16) | keep (8) | spare place (20, if flagged) | Envelope
//
// so that lookups, digests and sweeps need not decode the record. In the table
// store.Pending, a row key maps to that row's pending places.
const (
	flagLive = 1 << iota
	flagHome
	flagSpare

	headerLen = 1 + 16 + 8
)

// Header is a stored row, decoded no further than its fixed part. One from a scan is
// valid only during the visit.
type Header struct {
	Version
	flags       byte
	keep        int64
	spare, body []byte
}

// HeaderFrom reads an entry of the table store.Copies.
func HeaderFrom(key, value []byte) (Header, error) {
	end := headerLen
	if len(value) > 0 && value[0]&flagSpare != 0 {
		end += IDLen
	}
	if len(key) != KeyLen || len(value) < end {
		return Header{}, fmt.Errorf("%w: row %x is cut short", store.ErrDamaged, key)
	}
	keep := int64(binary.BigEndian.Uint64(value[17:]))
	return Header{Version{Key(key), stampFrom(value[1:])}, value[0], keep, value[headerLen:end], value[end:]}, nil
}

func (h Header) Live() bool   { return h.flags&flagLive != 0 }
func (h Header) IsHome() bool { return h.flags&flagHome != 0 }

func (h Header) envelope() (*signed.Envelope, error) {
	e := new(signed.Envelope)
	return e, h.damaged(proto.Unmarshal(h.body, e))
}

// Row decodes the rest of the row, but leaves out its pending updates.
func (h Header) Row() (Row, error) {
	envelope, err := h.envelope()
	if err != nil {
		return Row{}, err
	}
	r, err := signed.Parse(envelope)
	if err != nil {
		return Row{}, h.damaged(err)
	}
	row := AtHome(r)
	row.Place, row.Keep = h.Key.Place(), h.keep
	row.Spare, _ = PlacesFrom(h.spare)
	return row, nil
}

func (h Header) damaged(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("%w: row %x: %s", store.ErrDamaged, h.Key, cause.Error())
}

func (r Row) encode() ([]byte, error) {
	buf := make([]byte, 1, r.Size())
	if r.Live() {
		buf[0] |= flagLive
	}
	if r.IsHome() {
		buf[0] |= flagHome
	}
	if len(r.Spare) > 0 {
		buf[0] |= flagSpare
	}
	buf = append(binary.BigEndian.AppendUint64(r.Stamp.append(buf), uint64(r.Keep)), r.Spare.Pack()...)
	return proto.MarshalOptions{}.MarshalAppend(buf, r.Envelope)
}

// view reads the two tables as of one time. It may be used off the event loop.
type view struct {
	store.Reader
	now int64 // a row whose keep time is no later counts as deleted
}

// header returns a row's header, even if it is past its keep time.
func (v view) header(k Key) (h Header, found bool, err error) {
	value, err := v.Get(store.Copies, k[:])
	if value == nil || err != nil {
		return Header{}, false, err
	}
	h, err = HeaderFrom(k[:], value)
	return h, err == nil, err
}

func (v view) row(k Key) (r Row, found bool, err error) {
	h, found, err := v.header(k)
	if !found || h.keep <= v.now {
		return Row{}, false, err
	}
	r, err = v.rowOf(h)
	return r, err == nil, err
}

func (v view) rowOf(h Header) (Row, error) {
	r, err := h.Row()
	if err == nil {
		r.Pending, err = v.pending(h.Key)
	}
	return r, err
}

func (v view) pending(k Key) (Places, error) {
	value, err := v.Get(store.Pending, k[:])
	pending, _ := PlacesFrom(value[:min(len(value), maxPlaces*IDLen)])
	return pending, err
}
