package waypost_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

// A program that already has a libp2p host puts a node on it. A second node, on
// a host of its own, joins and finds what the first one stored.
func Example() {
	ctx := context.Background()
	host, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = host.Close() }()

	secret := waypost.NewSecret()
	first, err := waypost.New(waypost.Config{Host: host, Secret: secret})
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = first.Close() }()

	mac, _ := records.ParseKey("00-C0-9F-59-7C-4B")
	name, _ := records.ParseKey("printer.example.org")
	if _, err := first.Put(ctx, records.Record{Keys: []records.Key{mac, name}}); err != nil {
		log.Panic(err)
	}

	second, err := waypost.New(waypost.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Join: first.Status().Addrs, Secret: secret})
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = second.Close() }()

	answer, err := second.Get(ctx, waypost.Query{Key: name, As: records.MAC})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(answer.Values)
	// Output: [00:c0:9f:59:7c:4b]
}
