// Package netns holds the tests that run real waypost processes on separate
// hosts, each a network namespace, over links that lose, delay and translate
// packets. They need Linux, root, and Debian's iproute2, nftables, vde-switch and
// vde-wirefilter:
//
//	go test -tags netns ./testground/netns
//
// Every namespace is the test's own and has no link to the machine's network.
// None has a name, so all vanish with the test process, however it ends.
package netns
