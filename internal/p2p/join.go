package p2p

import (
	"context"
	"errors"
	"fmt"

	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/waypost/waypost/internal/wire"
)

// Limits on what a /dnsaddr name may stand for, through the names that it holds.
const (
	maxLookups  = 32
	maxResolved = 64
)

// Names are /dnsaddr addresses with no peer ID. Each stands for all the peers in
// its TXT records.
type Names []ma.Multiaddr

// ParseJoin is [ParsePeers] for addresses that may also be [Names].
func ParseJoin(texts []string) ([]wire.Peer, Names, error) {
	var names Names
	var rest []string
	for _, text := range texts {
		if addr, err := ma.NewMultiaddr(text); err == nil && isName(addr) && len(addr) == 1 {
			names = append(names, addr)
		} else {
			rest = append(rest, text)
		}
	}
	peers, err := ParsePeers(rest)
	return peers, names, err
}

func isName(addr ma.Multiaddr) bool { return len(addr) > 0 && addr[0].Code() == ma.P_DNSADDR }

// Resolve returns the peers that the names stand for now, or why there is none.
func (names Names) Resolve(ctx context.Context) ([]wire.Peer, error) {
	return names.resolve(ctx, madns.DefaultResolver)
}

func (names Names) resolve(ctx context.Context, resolver *madns.Resolver) ([]wire.Peer, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*dialTimeout)
	defer cancel()
	var texts []string
	var why error
	queue := append(Names(nil), names...)
	for i := 0; i < min(len(queue), maxLookups); i++ {
		addrs, err := resolver.Resolve(ctx, queue[i])
		if err == nil {
			err = errors.New("no TXT record of the form dnsaddr=MULTIADDR/p2p/PEER_ID")
		}
		if why == nil {
			why = fmt.Errorf("_dnsaddr.%s: %s", queue[i][0].Value(), wire.Printable(err.Error()))
		}
		for _, addr := range addrs {
			if !isName(addr) {
				texts = append(texts, addr.String())
			} else if !ma.Contains(queue, addr) {
				queue = append(queue, addr)
			}
		}
	}
	if peers := parseSkippingBad(texts); len(peers) > 0 {
		return peers, nil
	}
	return nil, why
}

// parseSkippingBad reads addresses from DNS or mDNS. It skips bad entries, so that
// one does not spoil the rest.
func parseSkippingBad(texts []string) []wire.Peer {
	var good []string
	for _, text := range texts {
		if _, err := ParsePeers([]string{text}); err == nil && len(good) < maxResolved {
			good = append(good, text)
		}
	}
	peers, _ := ParsePeers(good)
	return peers
}
