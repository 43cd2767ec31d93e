package waypost

import (
	"bytes"
	"errors"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
)

// admission is how a node gets into its network.
type admission struct {
	secret []byte // nil in an open network
	key    []byte
	fresh  bool // the secret was made for a new network
}

// admit settles the network key between the configuration and the folder.
func admit(c *Config, f *folder) (admission, error) {
	member := f.state.member()
	switch {
	case c.Open && c.Secret != nil:
		return admission{}, errkind.Invalid("an open network has no key: give --open or --secret-file, not both")
	case member && f.state.Open && c.Secret != nil:
		return admission{}, errkind.Invalid("%s belongs to an open network: leave out --secret-file, or use another --data", f.dir)
	case member && !f.state.Open && c.Open:
		return admission{}, errkind.Invalid("%s belongs to a private network: leave out --open, or use another --data", f.dir)
	case c.Open || member && f.state.Open:
		return admission{}, nil
	}
	kept, err := f.read(networkKeyFile)
	if err != nil {
		return admission{}, err
	}
	secret := c.Secret
	switch {
	case secret != nil:
	case kept != nil:
		secret = kept
	case member:
		return admission{}, errkind.Invalid("%s is missing: give --secret-file a copy of another member's", f.path(networkKeyFile))
	case len(c.Join) > 0 || c.Client:
		return admission{}, errkind.Invalid("joining needs the network's key: give --secret-file a copy of a member's %s, or --open if the network is open",
			networkKeyFile)
	default:
		secret = NewSecret()
	}
	key, err := keyOf("network key", secret)
	if err != nil {
		return admission{}, err
	}
	if keptKey, err := keyOf("", kept); err == nil && !bytes.Equal(key, keptKey) {
		return admission{}, errkind.Invalid("the network key differs from %s, so that folder belongs to another network: leave out --secret-file, or use another --data",
			f.path(networkKeyFile))
	}
	return admission{secret, key, c.Secret == nil && kept == nil}, nil
}

func admissionRemedy(err error) string {
	if errors.Is(err, p2p.ErrPeerOpen) {
		return "Give --open and no key"
	}
	return "Give --secret-file a copy of a member's " + networkKeyFile
}
