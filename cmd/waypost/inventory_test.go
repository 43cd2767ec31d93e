package main

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/devnet"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/records"
)

// inventoryFiles returns one small file of each kind, and real ones if there are samples.
func inventoryFiles(t *testing.T) []string {
	files := []string{
		tempFile(t, "dnsmasq.leases", "0 02:00:5e:0a:00:01 192.0.2.1 Gate *\n"),
		tempFile(t, "dhcpd.leases", "lease 192.0.2.2 {\n  ends never;\n  binding state active;\n"+
			"  hardware ethernet 02:00:5e:0a:00:02;\n  client-hostname \"cam\";\n}\n"),
		tempFile(t, "neigh", "2001:db8::a dev eth0 lladdr 02:00:5e:0a:00:03 router STALE\n"),
		tempFile(t, "arp", "nas.example.org (192.0.2.4) at 02:00:5e:0a:00:04 [ether] on eth0\n"),
		tempFile(t, "hosts", "192.0.2.5 printer.example.org printer\n"),
		tempFile(t, "phones.csv", "mac,phone,imei\n02:00:5e:0a:00:06,+44 20 7946 0100,490154203237518\n"),
		tempFile(t, "sample.jsonl", string(devnet.Sample)),
	}
	if dir := os.Getenv("WAYPOST_SAMPLES"); dir != "" {
		for _, kind := range []string{"dhcpd", "dnsmasq", "ip-neigh", "arp-linux", "hosts"} {
			found, _ := filepath.Glob(filepath.Join(dir, "data", "inventory", kind, "*"))
			if files = append(files, found...); len(found) == 0 {
				t.Fatalf("%s has no %s files", dir, kind)
			}
		}
	}
	return files
}

// spellings returns ways in which people write a key.
func spellings(key records.Key) []string {
	value := key.Value()
	all := []string{key.String()}
	switch key.Type() {
	case records.IP:
		addr := netip.MustParseAddr(value)
		reverse, _ := dns.ReverseAddr(value)
		return append(all, value, value+"/24", reverse, strings.ToUpper(netip.AddrFrom16(addr.As16()).StringExpanded()))
	case records.MAC:
		bare := strings.ReplaceAll(value, ":", "")
		b, _ := hex.DecodeString(bare)
		return append(all, strings.ToUpper(strings.ReplaceAll(value, ":", "-")), "mac:"+strings.ToUpper(bare),
			bare[:4]+"."+bare[4:8]+"."+bare[8:], fmt.Sprintf("%x:%x:%x:%x:%x:%x", b[0], b[1], b[2], b[3], b[4], b[5]))
	case records.DNS:
		return append(all, value, strings.ToUpper(value)+".")
	case records.ENUM:
		return append(all, value, "tel:"+value[:3]+"-"+value[3:])
	case records.IMEI:
		return append(all, value, "gsm:"+value[:8]+" "+value[8:])
	case records.GPS:
		return append(all, "geo:"+value)
	}
	return all
}

func TestNodesOnEveryTransportFindEachImportedDeviceByEachKeyInAnySpelling(t *testing.T) {
	slow(t)
	nodes := []*process{startNode(t, "--overlay", "chord")}
	for _, listen := range [][]string{{onQUIC}, {onWebSocket}, {onQUIC}, {onTCP, "--listen", onWebSocket}} {
		// Each joins through the one before, which listens on another transport.
		nodes = append(nodes, startNode(t, nodes[len(nodes)-1].joinFlags(append([]string{"--listen"}, listen...)...)...))
	}
	args := append([]string{"import", "--expired"}, inventoryFiles(t)...)
	devices := recordLines(t, invoke(t, "", append(args, "--dry-run")...).want(exitDone).stdout)
	if got := printed[output.ImportResult](nodes[0].do(append(args, "--json")...).want(exitDone)).Imported; got != len(devices) || got < 10 {
		t.Fatalf("imported %d of %d", got, len(devices))
	}
	lookups := 0
	for _, device := range devices {
		same := func(r records.Record) bool { return r.ID == device.ID && slices.Equal(r.Keys, device.Keys) }
		for _, key := range device.Keys {
			// The command makes keys canonical, so no node needs to be asked with every spelling.
			others, ways := nodes[1:], spellings(key)
			for i := range max(len(others), len(ways)) {
				node, spelled := others[i%len(others)], ways[i%len(ways)]
				answer := printed[waypost.Answer](node.do("get", spelled, "--json").want(exitDone))
				if lookups++; !answer.Complete || !slices.ContainsFunc(answer.Records, same) {
					t.Fatalf("%s gave %+v, not %+v", spelled, answer, device)
				}
			}
		}
	}
	t.Logf("%d lookups of %d devices", lookups, len(devices))
}

func TestArpTableAndHostsFileImportedApartTranslateAMACToAName(t *testing.T) {
	t.Parallel()
	nodes := startNetwork(t, 3)
	nodes[0].do("import", tempFile(t, "arp", "? (192.0.2.7) at 02:00:5e:0a:00:07 [ether] on eth0\n")).want(exitDone)
	nodes[1].do("import", tempFile(t, "hosts", "192.0.2.7 nas.example.org\n")).want(exitDone)
	got := nodes[2].do("get", "02-00-5E-0A-00-07", "--as", "dns").want(exitDone, "followed ip:192.0.2.7")
	if got.stdout != "nas.example.org\n" {
		t.Errorf("it printed %q", got.stdout)
	}
}

// writeDevices returns a table of the first count devices.
func writeDevices(tb testing.TB, count int) string {
	var table strings.Builder
	table.WriteString("mac,ip,dns\n")
	for i := range count {
		mac, ip, name := device(i)
		fmt.Fprintf(&table, "%s,%s,%s\n", mac, ip, name)
	}
	return tempFile(tb, "devices.csv", table.String())
}
