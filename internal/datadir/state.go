package datadir

import (
	"encoding/json"
	"fmt"
)

const stateFormat = 1

// State is what a node remembers between runs, in node.json.
type State struct {
	Format int  `json:"format"` // set by Save
	Open   bool `json:"open"`
	// Network is nil until the node has joined one.
	Network  *Network  `json:"network"`
	Listen   []Binding `json:"listen"`
	Announce []string  `json:"announce,omitempty"`
	Client   bool      `json:"client,omitempty"`
	Site     string    `json:"site,omitempty"`
	// Mirror is set once the node has been told whether to keep one. Mirrored says that it has in this run.
	Mirror    *bool `json:"mirror,omitempty"`
	Mirrored  bool  `json:"mirrored,omitempty"`
	HistoryMS int64 `json:"history_ms,omitempty"`
	// Peers are multiaddrs to try at the next start.
	Peers []string `json:"peers"`
	// Addrs are the node's own. A copy of the folder looks there for the original.
	Addrs []string `json:"addrs,omitempty"`
	// Roster says that the store has a roster, so one that is missing has been lost.
	Roster bool `json:"roster,omitempty"`
	// Epoch is that of the node's last contact. Peers keep the contact with the
	// highest epoch, so the next run must exceed it even if the clock went back.
	Epoch     uint64 `json:"epoch"`
	Publisher string `json:"publisher"`
}

// Network is the parameters that all members of a network agree on.
type Network struct {
	Overlay      string `json:"overlay,omitempty"`
	Replicas     uint32 `json:"replicas,omitempty"`
	Base         uint32 `json:"base,omitempty"`
	Dims         uint32 `json:"dims,omitempty"`
	ProximityIDs string `json:"proximity_ids,omitempty"`
}

// HasJoined reports whether the node has ever been in a network.
func (s *State) HasJoined() bool { return s.Network != nil }

// Alone reports whether the node has started a network that no other member has joined.
func (s *State) Alone() bool { return s.HasJoined() && !s.Client && len(s.Peers) == 0 }

func (d *Dir) loadState() error {
	data, err := d.read(stateFile)
	if data == nil || err != nil {
		return err
	}
	err = json.Unmarshal(data, &d.Last)
	switch {
	case d.Last.Format > stateFormat:
		return fmt.Errorf("%s was written by a newer waypost: it has format %d and this release reads format %d. Upgrade waypost",
			d.path(stateFile), d.Last.Format, stateFormat)
	case err != nil || d.Last.Format < stateFormat:
		return fmt.Errorf("%s is damaged: restore it from a backup, or remove it and start the node with Config.Join", d.path(stateFile))
	}
	return nil
}

// Save writes the state that the next run will find.
func (d *Dir) Save(s State) error {
	s.Format = stateFormat
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return d.write(stateFile, append(data, '\n'))
}
