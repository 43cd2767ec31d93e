package waypost_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/p2p/discovery/util"

	"github.com/waypost/waypost"
)

// A libp2p program meets its peers through waypost as it would through a DHT.
func ExampleNode_Discovery() {
	ctx := context.Background()
	start := func(join []string) (host.Host, *waypost.Node) {
		h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
		if err != nil {
			log.Fatal(err)
		}
		node, err := waypost.New(waypost.Config{Host: h, Open: true, Join: join})
		if err == nil {
			err = node.WaitReady(ctx)
		}
		if err != nil {
			log.Fatal(err)
		}
		return h, node
	}
	aliceHost, alice := start(nil)
	bobHost, bob := start(alice.Status().Addrs)

	if _, err := alice.Discovery().Advertise(ctx, "/chat/1.0.0"); err != nil {
		log.Fatal(err)
	}
	peers, err := util.FindPeers(ctx, bob.Discovery(), "/chat/1.0.0")
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range peers {
		fmt.Println("Alice:", p.ID == aliceHost.ID(), "at", len(p.Addrs), "address")
	}

	if err := errors.Join(bob.Close(), alice.Close(), bobHost.Close(), aliceHost.Close()); err != nil {
		log.Fatal(err)
	}
	// Output: Alice: true at 1 address
}
