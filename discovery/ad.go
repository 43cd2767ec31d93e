package discovery

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

const signingDomain = "waypost-advert:"

// Ad is an advertisement whose signature has been checked. Nobody changes it.
type Ad struct {
	*Claim
	Peer    wire.Peer // the provider
	Expires time.Time // by this node's clock

	encoded, signature []byte
}

// TTL returns the full length of the lease.
func (a *Ad) TTL() time.Duration { return time.Duration(a.TtlMs) * time.Millisecond }

// Newer reports whether a is a later version than old, from the same provider.
func (a *Ad) Newer(old *Ad) bool { return byVersion(a, old) > 0 }

func byVersion(a, b *Ad) int {
	return cmp.Or(cmp.Compare(a.Provider.Epoch, b.Provider.Epoch), cmp.Compare(a.Serial, b.Serial))
}

// Dialable reports whether other nodes can reach the provider, which a client's cannot.
func (a *Ad) Dialable() bool { return len(a.Provider.Addrs) > 0 }

// Listing returns the advertisement as it goes into a message that is sent now.
func (a *Ad) Listing(now time.Time) *Listing {
	return &Listing{Claim: a.encoded, Signature: a.signature, LeftMs: uint32(max(a.Expires.Sub(now), 0).Milliseconds())}
}

// List returns advertisements as they go into a message that is sent now.
func List(ads []*Ad, now time.Time) []*Listing {
	listings := make([]*Listing, len(ads))
	for i, ad := range ads {
		listings[i] = ad.Listing(now)
	}
	return listings
}

// Sign makes an advertisement of this node's from a [Claim], the part that is
// signed. It fills in the claim's provider.
func Sign(t *wire.Task, env *wire.Env, claim *Claim) (*Ad, error) {
	claim.Provider = env.Self().Contact()
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(claim)
	if err != nil {
		return nil, fmt.Errorf("encode the advertisement: %w", err)
	}
	ad := &Ad{Claim: claim, Peer: env.Self(), encoded: encoded}
	ad.Expires = env.Now().Add(ad.TTL())
	t.Work(func() { ad.signature = env.Sign(append([]byte(signingDomain), encoded...)) })
	return ad, nil
}

// Open checks a listing. Its error matches [wire.ErrRefused].
func Open(t *wire.Task, env *wire.Env, listing *Listing) (ad *Ad, err error) {
	now := env.Now()
	t.Work(func() { ad, err = open(env, listing, now) })
	if err != nil {
		return nil, wire.Refuse("the advertisement is refused: " + err.Error())
	}
	return ad, nil
}

// OpenAll checks up to [MaxLimit] listings, and leaves out those that are invalid or
// expired.
func OpenAll(t *wire.Task, env *wire.Env, listings []*Listing) (ads []*Ad) {
	if len(listings) == 0 {
		return nil
	}
	now := env.Now()
	t.Work(func() {
		for _, listing := range listings[:min(len(listings), MaxLimit)] {
			if ad, err := open(env, listing, now); err == nil && ad.Expires.After(now) {
				ads = append(ads, ad)
			}
		}
	})
	return ads
}

func open(env *wire.Env, listing *Listing, now time.Time) (*Ad, error) {
	ad := &Ad{Claim: new(Claim), encoded: listing.GetClaim(), signature: listing.GetSignature()}
	if len(ad.encoded) > maxClaim || len(ad.signature) > maxSignature {
		return nil, fmt.Errorf("it is past the limit of %d bytes", maxClaim)
	}
	if err := proto.Unmarshal(ad.encoded, ad.Claim); err != nil {
		return nil, err
	}
	var named bool
	if ad.Peer, named = wire.PeerFrom(ad.Provider); !named {
		return nil, errors.New("it names no provider")
	}
	if err := ad.check(); err != nil {
		return nil, err
	}
	if !env.Verify(ad.Peer.ID, append([]byte(signingDomain), ad.encoded...), ad.signature) {
		return nil, errors.New("its provider did not sign it")
	}
	ad.Expires = now.Add(min(time.Duration(listing.LeftMs)*time.Millisecond, ad.TTL()))
	return ad, nil
}

func (a *Ad) check() error {
	if name, err := ParseName(a.Service); err != nil || name != a.Service || len(a.Scheme) > maxScheme {
		return errors.New("its service or scheme is misspelt")
	}
	if a.Coordinate != nil && !a.Coordinate.valid() {
		return errors.New("its coordinate is malformed")
	}
	_, _, err := HostPort(a.Addr)
	return cmp.Or(err, checkAttrs(a.Attrs), checkTTL(a.TTL()), checkRange(int(a.Range)))
}
