package waypost

import "github.com/waypost/waypost/internal/node"

// The values of [Status.Health].
const (
	HealthOK = node.HealthOK
	// HealthDegraded says that members are unreachable, that copies are too few, or that
	// the node is not ready.
	HealthDegraded = node.HealthDegraded
	// HealthFailing says that the node's own disk, folder or clock is at fault.
	HealthFailing = node.HealthFailing
)

// Status describes a node.
type Status struct {
	PeerID string `json:"peer_id"`
	// Addrs end in /p2p/, as [Config.Join] takes them.
	Addrs []string `json:"addrs"`
	// Overlay and Replicas are zero until the node has learnt them.
	Overlay  string `json:"overlay"`
	Replicas int    `json:"replicas"`
	Open     bool   `json:"open"`
	// Ready says that the node has joined the overlay and holds its records.
	// If not, Waiting says why.
	Ready   bool   `json:"ready"`
	Waiting string `json:"waiting,omitempty"`
	// Client says that the node is not part of the overlay and owns no keys,
	// though it can ask for everything. ClientReason says why.
	Client       bool   `json:"client"`
	ClientReason string `json:"client_reason,omitempty"`
	// Publisher names the key that signs this node's records, as [Config.Trust] takes it.
	Publisher string `json:"publisher"`
	// Peers counts the nodes in this one's table, which in a large network is a small part of all.
	Peers int `json:"peers"`
	// Copies counts the copies of records that this node holds.
	Copies int `json:"copies"`
	// Forged and Replayed count the broadcasts, queries and members' reports that
	// this node has dropped. A repair after a node dies causes a few replays.
	Forged   uint64 `json:"forged"`
	Replayed uint64 `json:"replayed"`
	// Warnings say what is wrong and what to do. Those that explain Health come first.
	Warnings []string `json:"warnings,omitempty"`

	// Health is [HealthOK], [HealthDegraded] or [HealthFailing].
	Health string `json:"health"`
	// Unreachable counts the members that are. Missing has the peer IDs of the first eight.
	Unreachable int      `json:"unreachable"`
	Missing     []string `json:"missing,omitempty"`
	// Version is that of this node's program.
	Version string `json:"version"`
	// ShortWrites counts this node's writes, since it started, that reached fewer nodes or sites than they should have.
	ShortWrites uint64 `json:"short_writes"`
	// Site is empty if the node has none.
	Site string `json:"site"`
	// Mirror is nil unless the node keeps one.
	Mirror *MirrorStatus `json:"mirror,omitempty"`
}

// MirrorStatus describes a node's mirror.
type MirrorStatus = struct {
	// Records counts those that have neither been removed nor expired.
	Records int `json:"records"`
	// LagMS is for how many milliseconds it may have been missing changes, as it does while a member
	// is unreachable. It is 0 if the mirror is within a second of every member.
	LagMS int64 `json:"lag_ms"`
}

// Status describes the node as it is now, whether or not it has joined.
func (n *Node) Status() Status { return Status(n.core.Status()) }
