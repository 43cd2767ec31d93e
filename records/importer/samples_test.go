package importer

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost/records"
)

// sample is a file and what is known to be in it.
type sample struct {
	path             string
	opts             Options
	format           Format
	records, skipped int
	// devices are sets of keys that one record must have, and absent keys that none may.
	devices []string
	absent  string
}

func (s sample) check(t *testing.T, dir string) ([]records.Record, Report) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, s.path))
	if err != nil {
		t.Fatal(err)
	}
	got, report, err := readAll(string(text), s.opts)
	if err != nil || report.Format != s.format || len(got) != s.records || report.SkippedTotal != s.skipped {
		t.Fatalf("%s: %d records of %s, %d skipped, %v; want %d of %s, %d", s.path, len(got), report.Format, report.SkippedTotal, err, s.records, s.format, s.skipped)
	}
	held := func(keys ...string) bool {
		return slices.ContainsFunc(got, func(r records.Record) bool {
			return !slices.ContainsFunc(keys, func(text string) bool {
				k, err := records.ParseKey(text)
				if err != nil {
					t.Fatal(err)
				}
				return !slices.Contains(r.Keys, k)
			})
		})
	}
	for _, device := range s.devices {
		if !held(strings.Fields(device)...) {
			t.Errorf("%s: no record has %s", s.path, device)
		}
	}
	for key := range strings.FieldsSeq(s.absent) {
		if held(key) {
			t.Errorf("%s: a record has %s", s.path, key)
		}
	}
	return got, report
}

func TestFilesSavedOnDesktopsGiveTheirDevices(t *testing.T) {
	sample{"arp-macos.txt", Options{}, arpFormat, 2, 3, []string{"192.0.2.20 00:11:32:04:5e:f0 nas.example.org"}, ""}.check(t, "testdata")
	sample{"arp-windows-de.txt", Options{}, arpFormat, 2, 2, []string{"198.51.100.40 00:11:32:04:5e:f1"}, "198.51.100.23"}.check(t, "testdata")
	got, report := sample{"devices-excel.csv", Options{}, csvFormat, 3, 0, []string{"203.0.113.6 00:c0:9f:00:00:06", "203.0.113.5"}, ""}.check(t, "testdata")
	rounded := slices.ContainsFunc(report.Warnings, func(n Note) bool { return n.Line == 6 && strings.Contains(n.Reason, "rounded") })
	if got[1].Attrs["raum"] != "Tor; Süd" || got[2].Values(records.IMEI) != nil || !rounded {
		t.Errorf("%+v with %+v", got, report.Warnings)
	}
}

func TestRealFilesGiveTheirDevices(t *testing.T) {
	dir := os.Getenv("WAYPOST_SAMPLES")
	if dir == "" {
		t.Skip("WAYPOST_SAMPLES is not set")
	}
	live, all := Options{}, Options{Expired: true}
	for _, s := range []sample{
		{"dhcpd/metal-bmc.leases", live, dhcpdFormat, 1, 120, []string{"10.0.0.1 00:00:00:00:00:01"}, "storage01 3c:ec:ef:82:06:20"},
		{"dhcpd/metal-bmc.leases", all, dhcpdFormat, 118, 3, []string{"192.168.2.174 storage01"}, zeroMAC},
		{"dhcpd/isc-dhcpd6.leases", live, dhcpdFormat, 0, 4, nil, ""},
		{"dhcpd/isc-dhcpd6.leases", all, dhcpdFormat, 2, 2, []string{"2001:10:10::106 00:27:22:33:2b:34", "2001:10:30::1fe 00:25:90:6b:a1:34"}, "2001:10:30:ff00::"},
		{"kea/metal-bmc.csv", live, keaFormat, 0, 2, nil, ""},
		{"kea/metal-bmc.csv", all, keaFormat, 2, 0, []string{"192.168.2.27 ac:1f:6b:35:ac:62", "192.168.2.30 ac:1f:6b:35:ab:2d"}, ""},
		{"dnsmasq/leases-ui.leases", live, dnsmasqFormat, 1, 4, []string{"192.168.0.1 33:33:33:33:33:33 ServerWithStaticIP"}, ""},
		{"dnsmasq/leases-ui.leases", all, dnsmasqFormat, 5, 0, []string{"fd00::abcd Client6", "11:11:11:11:11:11 Client1"}, ""},
		{"dnsmasq/google-exporter.leases", live, dnsmasqFormat, 1, 1, []string{"10.10.10.11 00:00:00:00:00:01 host-2"}, ""},
		{"dnsmasq/google-exporter.leases", all, dnsmasqFormat, 2, 0, []string{"10.10.10.10 host-1"}, zeroMAC},
		{"ip-neigh/android9.txt", live, neighFormat, 2, 0, []string{"192.168.232.1 fe80::ff:fe00:100 02:00:00:00:01:00", "192.168.200.1 fe80::8c8f:aaff:fec9:d28b 8e:8f:aa:c9:d2:8b"}, "router"},
		{"arp-linux/jc-ubuntu18.txt", live, arpFormat, 3, 0, []string{"192.168.71.1 00:50:56:c0:00:08", "192.168.71.254 00:50:56:fe:7a:b4", "192.168.71.2 00:50:56:f7:4a:fc _gateway"}, ""},
		{"arp-linux/jc-centos7-table.txt", live, arpFormat, 2, 0, []string{"192.168.71.254 00:50:56:fe:7a:b4", "gateway 00:50:56:f7:4a:fc"}, ""},
		{"arp-linux/ntc.txt", live, arpFormat, 7, 2, []string{"esxi 192.168.13.5 00:e0:67:05:9d:5a"}, "192.168.10.100 192.168.10.52"},
		{"hosts/jc-centos7.txt", live, hostsFormat, 0, 2, nil, ""},
		{"cisco-arp/ntc-ios.txt", live, arpFormat, 5, 0, []string{"0000.0c63.1300 172.16.233.19 172.16.168.11", "0000.0c36.6965 172.16.233.209 172.16.168.254", "172.16.233.229 0000.0c59.f892", "10.0.0.0"}, ""},
		{"cisco-arp/ntc-nxos.txt", live, arpFormat, 20, 1, []string{"10.3.1.101 d46d.5031.88b0", "1ee4.125a.5e6a 10.254.254.110 10.15.154.110", "03c5.a4e8.c342"}, "10.5.6.10"},
		{"zone/octodns-forward.zone", live, zoneFormat, 5, 0, []string{
			"www.unit.tests 2.2.3.6", "wwww.sub.unit.tests 2.2.3.6", "unit.tests 1.2.3.4 1.2.3.5 cname.unit.tests included.unit.tests",
			"aaaa.unit.tests 2601:644:500:e210:62f8:1dff:feb8:947a", "loc.unit.tests -31.98114,115.81992 53.23611,-2.30722",
		}, "203.0.113.1"},
		{"zone/octodns-reverse.zone", live, zoneFormat, 3, 0, []string{"192.0.2.1 foo-1.unit.tests", "192.0.2.2 foo-2.unit.tests", "192.0.2.3 foo-3.unit.tests foo-4.unit.tests"}, ""},
		{"zone/dnscontrol-naptr.zone", Options{Origin: "foo.com"}, zoneFormat, 1, 0, []string{"foo.com sip:customer-service@example.com"}, "sip:information@example.com"},
		{"nmap/nmap-parser.xml", live, nmapFormat, 1, 0, []string{"172.28.1.3 02:42:AC:1C:01:03 dionaea dionaea.honeynet_testing_net"}, ""},
	} {
		t.Run(s.path, func(t *testing.T) { s.check(t, filepath.Join(dir, "data", "inventory")) })
	}
}
