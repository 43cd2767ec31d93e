package p2p

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/zeroconf/v2"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/waypost/waypost/internal/wire"
)

const (
	mdnsService = "_waypost._udp"
	mdnsDomain  = "local"
	// mdnsTTL, in seconds, is how soon a browser hears of the same node again.
	mdnsTTL = 120
	// maxAdvertised addresses keep an announcement within one packet.
	maxAdvertised = 6
	maxTXT        = 255

	addrPrefix = "dnsaddr="
)

// StartMDNS announces this node on its local networks, and calls found on the event
// loop for every node of the same network that it hears of, until Close.
//
// It does without libp2p's own service, which leaves out WebSocket addresses,
// keeps announcing old ones, and would have this node dial every libp2p program.
func (d *Driver) StartMDNS(found func(wire.Peer)) error {
	server, err := d.advertise()
	if err != nil {
		return fmt.Errorf("announce this node by mDNS: %w", err)
	}
	// Either family may be missing, and one browser for both would then fail.
	for _, family := range []zeroconf.IPType{zeroconf.IPv4, zeroconf.IPv6} {
		d.background.Go(func() { d.browse(family, found) })
	}
	d.background.Go(func() {
		for open := true; open; {
			select {
			case <-d.moved:
			case <-d.stopped:
				open = false
			}
			if server != nil {
				server.Shutdown()
			}
			if open {
				var err error
				if server, err = d.advertise(); err != nil {
					log.Warnw("cannot announce the new addresses by mDNS", "err", err)
				}
			}
		}
	})
	return nil
}

// advertise returns nil for a client, which only looks for others.
func (d *Driver) advertise() (*zeroconf.Server, error) {
	self := d.Self()
	if self.IsClient() {
		return nil, nil //nolint:nilnil // there is nothing to announce
	}
	records := []string{d.networkRecord(self.ID)}
	for _, addr := range Addrs(self) {
		if record := addrPrefix + addr; len(record) <= maxTXT && len(records) <= maxAdvertised {
			records = append(records, record)
		}
	}
	for _, addr := range d.localAddrs() {
		if ip, err := manet.ToIP(addr); err == nil && !ip.IsLoopback() {
			// Each epoch is a new instance, since browsers report an instance only once.
			digest := sha256.Sum256(fmt.Append(nil, self.ID, self.Contact().GetEpoch()))
			name := hex.EncodeToString(digest[:12])
			// DNS-SD demands an address and a port, though only the text is read.
			return zeroconf.RegisterProxy(name, mdnsService, mdnsDomain, 1, name, []string{ip.String()}, records, nil, zeroconf.TTL(mdnsTTL))
		}
	}
	return nil, errors.New("it listens only on loopback, where no other host can reach it")
}

// networkRecord lets members pass over other networks' nodes without dialling them.
func (d *Driver) networkRecord(id peer.ID) string {
	mac := hmac.New(sha256.New, d.admission.key)
	mac.Write([]byte("waypost-mdns-1" + string(id)))
	return "network=" + hex.EncodeToString(mac.Sum(nil)[:8])
}

func (d *Driver) browse(family zeroconf.IPType, found func(wire.Peer)) {
	entries := make(chan *zeroconf.ServiceEntry)
	ended, end := context.WithCancel(context.Background())
	var browser sync.WaitGroup
	defer browser.Wait()
	browser.Go(func() {
		defer end()
		if err := zeroconf.Browse(d.ctx, mdnsService, mdnsDomain, entries, zeroconf.SelectIPTraffic(family)); err != nil {
			log.Infow("cannot browse by mDNS", "err", err)
		}
	})
	for {
		select {
		case entry, ok := <-entries:
			if !ok {
				return
			}
			if p, ok := d.memberIn(entry.Text); ok {
				_ = d.Post(func() { found(p) }) // a busy node hears of it again
			}
		case <-ended.Done():
			return
		}
	}
}

func (d *Driver) memberIn(records []string) (wire.Peer, bool) {
	var texts []string
	for _, record := range records {
		if text, ok := strings.CutPrefix(record, addrPrefix); ok {
			texts = append(texts, text)
		}
	}
	peers := parseSkippingBad(texts)
	if len(peers) != 1 || peers[0].ID == d.host.ID() || !slices.Contains(records, d.networkRecord(peers[0].ID)) {
		return wire.Peer{}, false
	}
	return peers[0], true
}
