package datadir

import (
	"bytes"
	"errors"

	"github.com/waypost/waypost/internal/errkind"
)

// Access is what a node's configuration says about getting into a network.
type Access struct {
	Secret []byte
	Open   bool
	// Joining says that the node is to join a network, and must not start one.
	Joining bool
	// Unused says that the folder's own network has no other member and no record, as when a
	// node that had lost its folder was started with nobody to join. Then it may join another.
	Unused bool
}

// Admission is how a node gets into its network. It is zero for an open network.
type Admission struct {
	// Key is the 256-bit network key.
	Key []byte
	// Generated says that the key was made just now, for a new network.
	Generated bool
	// Moves says that the node gives up the folder's unused network for another.
	Moves bool

	secret []byte // the text that Key was derived from
}

// Open reports whether the network admits anybody.
func (a Admission) Open() bool { return a.Key == nil }

// Admit chooses the network key: the one given, else the folder's, else a new
// one. It refuses a configuration that would put the folder in another network.
func (d *Dir) Admit(given Access) (Admission, error) {
	a, err := d.admit(given)
	switch {
	case !errors.As(err, new(otherNetwork)) || !given.Joining || !d.Last.Alone():
		return a, err
	case !given.Unused:
		return a, errkind.Invalid("%s holds records of a network that this node started by itself. To join another, export them, move the folder away, and import them afterwards", d.root)
	case given.Open:
		return Admission{Moves: true}, nil
	}
	key, err := keyOf("network key", given.Secret)
	return Admission{Key: key, Moves: true, secret: given.Secret}, err
}

// otherNetwork is the error for a configuration that names another network than the folder's.
type otherNetwork struct{ error }

func (e otherNetwork) Unwrap() error { return e.error }

func (d *Dir) admit(given Access) (Admission, error) {
	joined := d.Last.HasJoined()
	switch {
	case given.Open && given.Secret != nil:
		return Admission{}, errkind.Invalid("an open network has no key: give Config.Open or Config.Secret, not both")
	case joined && d.Last.Open && given.Secret != nil:
		return Admission{}, otherNetwork{errkind.Invalid("%s belongs to an open network: leave out Config.Secret, or use another Config.DataDir", d.root)}
	case joined && !d.Last.Open && given.Open:
		return Admission{}, otherNetwork{errkind.Invalid("%s belongs to a private network: leave out Config.Open, or use another Config.DataDir", d.root)}
	case given.Open || joined && d.Last.Open:
		return Admission{}, nil
	}
	kept, err := d.read(NetworkKeyFile)
	if err != nil {
		return Admission{}, err
	}
	secret := given.Secret
	switch {
	case secret != nil:
	case kept != nil:
		secret = kept
	case joined:
		return Admission{}, errkind.Invalid("%s is missing: give Config.Secret a copy of another member's", d.path(NetworkKeyFile))
	case given.Joining:
		return Admission{}, errkind.Invalid("joining needs the network's key: give Config.Secret a copy of a member's %s, or Config.Open if the network is open",
			NetworkKeyFile)
	default:
		secret = NewSecret()
	}
	key, err := keyOf("network key", secret)
	if err != nil {
		return Admission{}, err
	}
	if keptKey, err := keyOf("", kept); err == nil && !bytes.Equal(key, keptKey) {
		return Admission{}, otherNetwork{errkind.Invalid("the network key differs from %s, so that folder belongs to another network: leave out Config.Secret, or use another Config.DataDir",
			d.path(NetworkKeyFile))}
	}
	return Admission{Key: key, Generated: given.Secret == nil && kept == nil, secret: secret}, nil
}

// SaveKey writes the network key, if there is one. A wrong key in the folder
// would make Admit refuse the right one, so call it only once the node has joined.
func (d *Dir) SaveKey(a Admission) error {
	if a.Open() {
		return nil
	}
	return d.write(NetworkKeyFile, a.secret)
}
