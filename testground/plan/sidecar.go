package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"
)

// linkRequest asks the sidecar to shape the data network.
type linkRequest struct {
	Network string `json:"network"`
	Enable  bool   `json:"enable"`
	Default struct {
		Latency time.Duration `json:"latency"`
	} `json:"default"`
	CallbackState string `json:"callback_state"`
	RoutingPolicy string `json:"routing_policy"`
}

// prepareLink returns the address to listen on. If there is a sidecar, that is
// on the data network, whose links then have the latency that was asked for.
func (in *instance) prepareLink(ctx context.Context) (netip.Addr, error) {
	if !in.env.sidecar {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
	}
	if err := in.sync.barrier("network-initialized", in.env.instances)(ctx); err != nil {
		return netip.Addr{}, err
	}
	hostname, err := os.Hostname()
	if err != nil {
		return netip.Addr{}, err
	}
	request := linkRequest{Network: "default", Enable: true, CallbackState: "link-shaped", RoutingPolicy: "deny_all"}
	request.Default.Latency = in.latency
	shaped := in.sync.barrier(request.CallbackState, in.env.instances)
	if err := publish(ctx, in.sync, in.sync.topic("network:"+hostname), request); err != nil {
		return netip.Addr{}, err
	}
	if err := shaped(ctx); err != nil {
		return netip.Addr{}, err
	}
	return addressIn(in.env.subnet)
}

func addressIn(subnet string) (netip.Addr, error) {
	prefix, err := netip.ParsePrefix(subnet)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("TEST_SUBNET: %w", err)
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return netip.Addr{}, err
	}
	for _, addr := range addrs {
		if own, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Contains(own.Addr()) {
			return own.Addr(), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("no interface has an address in the data network %s", prefix)
}
