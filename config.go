package waypost

import (
	"time"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost/internal/datadir"
)

// Config says how a node starts. The zero Config starts a new private network
// that is kept in memory.
type Config struct {
	// DataDir keeps the node's identity and records, and remembers its network,
	// peers and ports, so a restart needs nothing else. With none, nothing
	// outlives the process.
	DataDir string

	// Host is the caller's own libp2p host, which gives the node its identity and
	// addresses, and which Close leaves open. libp2p's default limits admit only
	// eight connections from one site: raise them with the resource manager's
	// WithLimitPerSubnet and WithConnRateLimiters. If nil, the node makes a host.
	Host host.Host
	// Listen lists multiaddrs for the node's own host. Port 0 stands for the port
	// that it had last time, or else any. The default is the last list given, or
	// else TCP and QUIC on every interface, on port 4747 if that is free.
	Listen []string
	// Announce lists the multiaddrs that others should dial in place of those,
	// as for a forwarded port. With no Listen either, the default is the last list given.
	Announce []string
	// Join lists multiaddrs of members, each ending in /p2p/PEER_ID, or
	// /dnsaddr/NAME for those in a name's TXT records. With none, and none
	// remembered, the node starts a network.
	Join []string
	// MDNS announces the node on its local networks, and looks there for members.
	// A new node with nobody to join waits five seconds for one before it starts a network.
	MDNS bool
	// Client keeps the node out of the overlay: it can do everything, but holds no
	// records and routes for nobody. A node that members cannot dial is a client anyway.
	Client bool

	// Secret admits the node to a private network. It is the content of a
	// member's network.key, or any 32 bytes or more that cannot be guessed; see
	// [NewSecret]. A node that starts a network makes one if it is given none.
	Secret []byte
	// Open makes or joins a network that admits anybody.
	Open bool

	// The first node chooses these for the whole network. A joiner that leaves
	// them zero learns them, and one that sets them differently is refused.

	// Overlay is "pastry" (the default), "chord" or "can".
	Overlay string
	// Replicas is how many nodes keep the copy under each key, 3 by default.
	// Each costs disk, and a message for every key that is written.
	Replicas int
	// Base is 4 or 16, for Pastry. Raising it saves hops and costs connections.
	Base int
	// Dims is CAN's dimensions. Raising it saves hops and costs neighbours.
	Dims int
	// ProximityIDs is "prefix", "nearest" or empty. If it is set, broadcasts and
	// status travel on a second overlay, whose IDs follow the physical network.
	// That saves traffic between sites, and doubles the maintenance traffic.
	ProximityIDs string

	// ProximityMetric weighs what makes a member near, as "rtt=1,bandwidth=2".
	// The default is the round trip alone.
	ProximityMetric string
	// Tags are shown beside this node in every [Node.Members]: at most 64, of
	// 4 KiB in all.
	Tags map[string]string

	// PublisherSecret makes the key that signs this node's records, which only
	// its holders can then change. It has the form of a Secret. The default key
	// is shared by all members of a private network, and is the node's own in an
	// open one.
	PublisherSecret []byte
	// Trust, if not empty, limits answers to these publishers' records.
	// [Status] names a node's publisher.
	Trust []string
	// Search is how a lost copy is looked for under a record's other keys:
	// "auto" (the default), "broadcast", "cw", "ccw" or "both".
	Search string
	// Repair is "range" (the default), which restores a lost range at once, or
	// "lazy", which restores a key when it is asked for.
	Repair string
	// Cache keeps answers for that long. Raising it saves lookups, and shows
	// records that have since changed.
	Cache time.Duration

	// TreeLookupRate bounds the lookups a second that this node serves for the
	// scheme "tree", 10,000 by default. Near it, the tree moves load to other nodes.
	TreeLookupRate int

	// ForgetAfter is how long a member may be unreachable before it counts as gone for good:
	// 72 hours by default, and one hour in an open network. Until then, a lookup that it might
	// have answered fails with [ErrUnavailable] in place of [ErrNotFound]. The shortest
	// setting among the members decides for all.
	ForgetAfter time.Duration

	// DataDir remembers these three.

	// Site says where the node is, in letters, digits, dots, - and _. Case is ignored. Where there
	// are two sites, no key has all its replicas at one.
	Site string
	// Mirror has the node keep a copy of every record and of their past, so that it answers when
	// it is cut off, and for [Node.History]. If nil, setting Site turns it on, and otherwise it is as last time.
	Mirror *bool
	// History is how long a mirror keeps what has been replaced: 90 days by default, and at most 1 GiB.
	History time.Duration
}

// NewSecret returns 256 random bits as a line of text, for [Config.Secret] or
// [Config.PublisherSecret].
func NewSecret() []byte { return datadir.NewSecret() }
