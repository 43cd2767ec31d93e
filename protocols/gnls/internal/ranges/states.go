package ranges

// State is a node's role for a range, and how far it can trust its own copies there.
type State uint8

const (
	// Foreign is another node's. Any copies here are surplus, and are offered to their owner.
	Foreign State = iota
	// Replica is held on a lease from an owner that is not authoritative.
	Replica
	// Standby is held on a lease from an authoritative owner, so it has every acknowledged write.
	Standby
	// Acquiring has just become ours. We are comparing it with the nodes that held it.
	Acquiring
	// Promoting is like Acquiring, but we were its Standby, and so can trust our copies.
	Promoting
	// Rebuilding is ours, and no node that we asked had every write. We are collecting
	// copies from under other keys. With lazy repair, a range stays here.
	Rebuilding
	// Partial is ours, and we hold every write that the reachable members have. Others are
	// unreachable and may hold more, so a miss is "could not tell".
	Partial
	// Authoritative is ours, and we hold every acknowledged write. A miss is final.
	Authoritative
	// HandingOff was ours to keep, and has every write up to then. We say so to the new owner
	// until it confirms that it has caught up.
	HandingOff
)

func (s State) String() string {
	return [...]string{"Foreign", "Replica", "Standby", "Acquiring", "Promoting", "Rebuilding", "Partial", "Authoritative", "HandingOff"}[s]
}

// Groups of states.
var (
	// Owned are the states of the ranges that the overlay gives to this node.
	Owned = []State{Acquiring, Promoting, Rebuilding, Partial, Authoritative}
	// Compared are the owned states in which the comparison with the heirs is over.
	Compared = []State{Rebuilding, Partial, Authoritative}
	// Serving are the owned states in which the owner has all that it can get, and answers alone.
	Serving = []State{Partial, Authoritative}
	// Complete are the states in which a new owner can take its authority from this node:
	// it has every write that was acknowledged before the new owner took over.
	Complete = []State{Standby, Promoting, Authoritative, HandingOff}
)

// The events that move a State.
var (
	// Gained and Lost follow the overlay. A range that comes back must be acquired
	// again, since its owner in between may have taken writes.
	Gained = Event[State]{"gained", map[State]State{Foreign: Acquiring, Replica: Acquiring, HandingOff: Acquiring, Standby: Promoting}}
	Lost   = Event[State]{"lost", map[State]State{Acquiring: Foreign, Rebuilding: Foreign, Partial: Foreign, Promoting: HandingOff, Authoritative: HandingOff}}

	CaughtUp         = Event[State]{"caught up", map[State]State{Acquiring: Authoritative, Promoting: Authoritative}}
	NoCompleteCopy   = Event[State]{"no complete copy", map[State]State{Acquiring: Rebuilding}}
	FormerOwnerFound = Event[State]{"former owner found", map[State]State{Rebuilding: Acquiring, Partial: Acquiring}}
	Rebuilt          = Event[State]{"rebuilt", map[State]State{Rebuilding: Authoritative}}
	HandedOff        = Event[State]{"handed off", map[State]State{HandingOff: Foreign}}

	MembersMissing   = Event[State]{"members missing", map[State]State{Acquiring: Partial, Rebuilding: Partial}}
	MemberReturned   = Event[State]{"member returned", map[State]State{Rebuilding: Acquiring, Partial: Acquiring}}
	MembersForgotten = Event[State]{"members forgotten", map[State]State{Partial: Authoritative}}
	// Outlived says that a node has been cut off, and that those who went on without it are still out of reach.
	Outlived = Event[State]{"outlived", map[State]State{Acquiring: Acquiring, Promoting: Partial, Authoritative: Partial, Standby: Replica, HandingOff: Foreign}}
	// A node that has stalled may have been given up, and have missed writes. Both events list
	// Acquiring too, so that a comparison which was under way does not count.
	Stalled = Event[State]{"stalled", map[State]State{
		Acquiring: Acquiring, Promoting: Acquiring, Rebuilding: Acquiring, Partial: Acquiring, Authoritative: Acquiring,
		Replica: Foreign, Standby: Foreign, HandingOff: Foreign,
	}}

	// A lease also shows that its owner has caught up, so it ends a hand-off.
	LeasedAsReplica = Event[State]{"leased as replica", map[State]State{Foreign: Replica, Standby: Replica, HandingOff: Replica}}
	LeasedAsStandby = Event[State]{"leased as standby", map[State]State{Foreign: Standby, Replica: Standby, HandingOff: Standby}}
	LeaseEnded      = Event[State]{"lease ended", map[State]State{Replica: Foreign, Standby: Foreign}}
	// A lease is cut short when this node leaves, or another takes the range over. Ours may
	// then be the last complete copy, so it is handed off as an owner's would be.
	LeaseCutShort = Event[State]{"lease cut short", map[State]State{Replica: Foreign, Standby: HandingOff}}
)

// Progress is what an owner knows of one replica's copy of a range.
type Progress uint8

const (
	// Unassigned is not held by this replica.
	Unassigned Progress = iota
	// Behind is sent every new write, but may lack earlier ones.
	Behind
	// InSync has been compared, holds a lease, and has been sent every write since.
	InSync
	// Releasing is no longer this replica's, but it may still believe in its lease, and
	// would tell a new owner that it has every write. So it is sent them all, until it
	// has acknowledged a lease without the range.
	Releasing
)

func (p Progress) String() string {
	return [...]string{"Unassigned", "Behind", "InSync", "Releasing"}[p]
}

// The events that move a Progress.
var (
	Assigned = Event[Progress]{"assigned", map[Progress]Progress{Unassigned: Behind, Releasing: Behind}}
	Synced   = Event[Progress]{"synced", map[Progress]Progress{Behind: InSync}}
	// Diverged lists Behind too, so that a comparison which is under way does not count.
	Diverged = Event[Progress]{"diverged", map[Progress]Progress{InSync: Behind, Behind: Behind}}
	Removed  = Event[Progress]{"removed", map[Progress]Progress{Behind: Releasing, InSync: Releasing}}
	Released = Event[Progress]{"released", map[Progress]Progress{Releasing: Unassigned}}
)
