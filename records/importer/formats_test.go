package importer

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/records"
)

var now = time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)

// describe gives a record on one line: keys with the id's key first, attributes, expiry.
func describe(r records.Record) string {
	words := []string{r.ID}
	for _, k := range r.Keys {
		if k.String() != r.ID {
			words = append(words, k.String())
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.Attrs)) {
		words = append(words, name+"="+r.Attrs[name])
	}
	if !r.Expires.IsZero() {
		words = append(words, "until "+r.Expires.Format(time.DateOnly))
	}
	return strings.Join(words, " ")
}

func readAll(text string, opts Options) (got []records.Record, report Report, err error) {
	opts.now = now
	report, err = Read(strings.NewReader(text), opts, func(r records.Record) error {
		got = append(got, r)
		return nil
	})
	return got, report, err
}

type example struct {
	name    string
	format  Format
	opts    Options
	text    string
	want    []string
	skipped []int
	warned  []int
}

func linesOf(notes []Note) (lines []int) {
	for _, n := range notes {
		lines = append(lines, n.Line)
	}
	return lines
}

func (e example) check(t *testing.T, text string) {
	t.Helper()
	rs, report, err := readAll(text, e.opts)
	var got []string
	for _, r := range rs {
		got = append(got, describe(r))
	}
	if err != nil || report.Format != e.format || report.Records != len(got) || !slices.Equal(got, e.want) ||
		!slices.Equal(linesOf(report.Skipped), e.skipped) || !slices.Equal(linesOf(report.Warnings), e.warned) {
		t.Errorf("%v, %+v\n got %q\nwant %q, skipping %v and warning of %v", err, report, got, e.want, e.skipped, e.warned)
	}
}

// mac is the key of the nth test device.
func mac(n int) string { return fmt.Sprintf("mac:02:00:00:00:00:%02x", n) }

const dhcpdLeases = `# comment {
lease 10.0.0.1 {
  ends 4 2030/01/01 00:00:00;
  binding state active;
  hardware ethernet 02:00:00:00:00:09;
}
lease 10.0.0.1 {
  ends epoch 1924992000; # 2031
  binding state active;
  next binding state free;
  hardware ethernet 02:00:00:00:00:01;
  uid "\001{\";}";
  client-hostname "Ann's phone";
}
lease 10.0.0.2 { ends never; hardware ethernet 00:00:00:00:00:00; client-hostname "pc"; }
lease 10.0.0.3 { ends never; hardware ethernet 00:00:00:00:00:00; client-hostname "pc"; }
lease 10.0.0.4 { ends 4 2030/01/01 00:00:00; binding state free; hardware ethernet 02:00:00:00:00:04; }
lease 10.0.0.5 { ends 4 2030/01/01 00:00:00; binding state abandoned; }
lease 10.0.0.6 { ends tomorrow; }
lease 10.0.0.7 {
lease 10.0.0.8 { ends never; hardware ethernet 02:00:00:00:00:08; }
lease 10.0.0.9 {
  ends never;
`

var examples = []example{
	{
		name: "a later dhcpd block wins, and zero MACs are not one device", format: dhcpdFormat, text: dhcpdLeases,
		want:    []string{mac(1) + " ip:10.0.0.1 hostname=Ann's phone until 2031-01-01", "ip:10.0.0.2 dns:pc", "ip:10.0.0.3 dns:pc", mac(8) + " ip:10.0.0.8"},
		skipped: []int{17, 18, 19, 20, 22},
	},
	{
		name: "a DHCPv6 lease has the MAC of its DUID", format: dhcpdFormat,
		text: `ia-na "\001\000\000\000\000\001\000\001\034\"\020\245\002\000\000\000\000\001" {
  iaaddr 2001:db8::1 { binding state active; ends never; on expiry { log (debug, "}"); } }
}
ia-pd "\001" { iaprefix 2001:db8:1::/56 { ends never; } }
ia-na 00:00:00:01:00:03:00:01:02:00:00:00:00:02 { iaaddr 2001:db8::2 { ends never; } }`,
		want: []string{mac(1) + " ip:2001:db8::1", mac(2) + " ip:2001:db8::2"}, skipped: []int{4},
	},
	{
		name: "a host block is a device until it is deleted", format: dhcpdFormat,
		text: "group {\nhost nas { hardware ethernet 02:00:00:00:00:01; fixed-address 10.0.0.1, 10.0.0.2; }\n}\nhost old { fixed-address 10.0.0.3; }\nhost old { deleted; }\n",
		want: []string{mac(1) + " ip:10.0.0.1 ip:10.0.0.2 dns:nas"},
	},
	{
		name: "the leases of one MAC make one record, which ends with the last", format: dnsmasqFormat,
		text: "1893456000 02:00:00:00:00:01 10.0.0.1 PC *\n1000 02:00:00:00:00:01 10.0.0.2 * *\n0 33:00:00:00:00:02 10.0.0.3 * *\n0 02:00:00:00:00 10.0.0.4 * *\n" +
			"duid 00:01\n1924992000 T12 fd00::1 pc 00:03:00:01:02:00:00:00:00:01\n0 12 fd00::2 * 00:04:01:02\n",
		want:    []string{mac(1) + " ip:10.0.0.1 dns:pc ip:fd00::1 until 2031-01-01", "mac:33:00:00:00:00:02 ip:10.0.0.3", "ip:fd00::2 duid=00:04:01:02"},
		skipped: []int{2, 4},
	},
	{
		name: "Expired keeps an ended lease with no expiry", format: dnsmasqFormat, opts: Options{Expired: true},
		text: "1000 02:00:00:00:00:01 10.0.0.1 * *\n", want: []string{mac(1) + " ip:10.0.0.1 lease=ended"},
	},
	{
		name: "a TTL shortens a lease and never lengthens it", format: dnsmasqFormat, opts: Options{TTL: 10 * 24 * time.Hour},
		text: fmt.Sprintf("0 02:00:00:00:00:01 10.0.0.1 * *\n%d 02:00:00:00:00:02 10.0.0.2 * *\n", now.Unix()+86400),
		want: []string{mac(1) + " ip:10.0.0.1 until 2026-12-11", mac(2) + " ip:10.0.0.2 until 2026-12-02"},
	},
	{
		name: "Kea deletes a lease by appending it with no lifetime", format: keaFormat,
		text: "address,hwaddr,client_id,valid_lifetime,expire,hostname,state,pool_id\n10.0.0.1,02:00:00:00:00:01,01:02:00:00:00:00:09,60,1893456000,a.example.,0,0\n" +
			"10.0.0.2,02:00:00:00:00:02,,60,1893456000,,0,0\n10.0.0.2,02:00:00:00:00:02,,0,1893456000,,0,0\n10.0.0.3,,,60,1893456000,,1,0\n10.0.0.4,02:00:00:00:00:04,,60,18\n",
		want: []string{mac(1) + " ip:10.0.0.1 dns:a.example until 2030-01-01"}, skipped: []int{4, 5, 6},
	},
	{
		name: "a Kea prefix is no address", format: keaFormat,
		text: "address,duid,valid_lifetime,expire,lease_type,hwaddr,state\nfd00::1,00:03:00:01:02:00:00:00:00:01,4294967295,5,0,,0\nfd01::,00:01,60,1893456000,2,,0\n",
		want: []string{mac(1) + " ip:fd00::1"}, skipped: []int{3},
	},
	{
		name: "ip neigh rows for one MAC lose no address", format: neighFormat,
		text: "nonsense\n10.0.0.1 dev eth0 lladdr 02:00:00:00:00:01 STALE\n10.0.0.2 dev eth0 FAILED\n\x1b[34mfe80::1 \x1b[0mdev eth1 lladdr 02:00:00:00:00:01 router STALE\n10.0.0.300 dev eth0 lladdr 02:00:00:00:00:03 STALE\n",
		want: []string{mac(1) + " ip:10.0.0.1 ip:fe80::1 interface=eth0, eth1"}, skipped: []int{1, 3, 5},
	},
	{
		name: "arp's table may have a name in place of an address", format: arpFormat,
		text: "Address   HWtype  HWaddress  Flags Mask  Iface\nrouter  ether  02:00:00:00:00:01  C  eth0\n10.0.0.2  (incomplete)  eth0\n10.0.0.3  0x1 0x0 00:00:00:00:00:00 * eth0\n",
		want: []string{mac(1) + " dns:router interface=eth0"}, skipped: []int{3, 4},
	},
	{
		name: "Windows' own addresses and headings are no rows in any language", format: arpFormat,
		text: "\nИнтерфейс: 10.0.0.9 --- 0xb\n  адрес в Интернете  Физический адрес  Тип\n  10.0.0.1  02-00-00-00-00-01  динамический\n\n接口: 10.0.1.9 --- 0xc\n  Internet 地址  物理地址  类型\n  10.0.1.1  02-00-00-00-00-02  动态\n",
		want: []string{mac(1) + " ip:10.0.0.1", mac(2) + " ip:10.0.1.1"},
	},
	{
		name: "a router's legend and ages are not addresses", format: arpFormat,
		text: "sw1# show ip arp\nFlags: * - learnt elsewhere\nAddress  Age  MAC Address  Interface\n10.0.0.1  00:00:57  0200.0000.0001  Vlan10 *\nInternet  10.0.0.2  -  0200.0000.0002  ARPA  Gi0/1\nInternet  10.0.0.3  0  Incomplete  ARPA\n",
		want: []string{mac(1) + " ip:10.0.0.1 interface=Vlan10", mac(2) + " ip:10.0.0.2 interface=Gi0/1"}, skipped: []int{6},
	},
	{
		name: "a table aligned with spaces keeps its names", format: arpFormat,
		text: "IP        MAC                Hostname\n10.0.0.1  02:00:00:00:00:01  nas\n", want: []string{mac(1) + " ip:10.0.0.1 dns:nas"},
	},
	{
		name: "words that no heading explains are pointed out", format: arpFormat,
		text: "10.0.0.1\t02:00:00:00:00:01\tnas\n", want: []string{mac(1) + " ip:10.0.0.1"}, warned: []int{1},
	},
	{
		name: "a hosts alias keeps to its own address", format: hostsFormat,
		text: "# ip\thostname\n127.0.0.1\tlocalhost\n0.0.0.0 ads.example\n10.0.0.1\tweb web-a#x\nfd00::1 web web-a\n10.0.0.2 web web-b\n10.0.0.3\n10.0.0.4 db b@d\n",
		want: []string{"dns:web ip:10.0.0.1 dns:web-a ip:fd00::1", "ip:10.0.0.2 dns:web dns:web-b", "dns:db ip:10.0.0.4"}, skipped: []int{2, 3, 7}, warned: []int{8},
	},
	{
		name: "a zone goes on after a bad record", format: zoneFormat, opts: Options{Origin: "Example.org"},
		text: "@ IN SOA ns root ( 1 ; (serial\n 2 3 4 5 )\nwww CNAME web\nweb\tIN\tA\t10.0.0.1\n  AAAA fd00::1\nbad A 10.0.0\n  TXT \"a;(\"\nweb LOC 50 6 0 N 14 24 0 W 0m\nweb EUI48 02-00-00-00-00-01\n" +
			"* A 10.0.0.9\nfar CNAME example.net.\n$INCLUDE other.zone\n$ORIGIN lab\n$GENERATE 1-2 pc$ A 10.0.1.$\n",
		want: []string{
			"dns:web.example.org ip:10.0.0.1 ip:fd00::1 gps:50.10000,-14.40000 " + mac(1) + " dns:www.example.org",
			"dns:pc1.lab.example.org ip:10.0.1.1", "dns:pc2.lab.example.org ip:10.0.1.2",
		},
		skipped: []int{6, 10, 11, 12},
	},
	{
		name: "reverse and ENUM zones give addresses and numbers", format: zoneFormat,
		text: "$ORIGIN 0/25.2.0.192.in-addr.arpa.\n5 IN PTR a.example.\n5 IN PTR b.example.\n$ORIGIN 4.4.e164.arpa.\n" +
			`3.2.1 NAPTR 1 1 "u" "E2U+sip" "!^\\+44(.*)$!sip:\\1@example.org!" .` + "\n" + ` NAPTR 1 2 "u" "E2U+email" "!^.*$!mailto:a@example.org!" .`,
		want: []string{"ip:192.0.2.5 dns:a.example dns:b.example", "enum:+44123 sip:123@example.org uri=mailto:a@example.org"},
	},
	{
		name: "an interrupted scan keeps the hosts that it found", format: nmapFormat,
		text: `<?xml version="1.0" encoding="iso-8859-1"?>
<nmaprun><hosthint><address addr="10.0.0.9" addrtype="ipv4"/></hosthint>
<host><status state="up"/><address addr="10.0.0.1" addrtype="ipv4"/><address addr="02:00:00:00:00:01" addrtype="mac" vendor="A &amp; B"/>
<hostnames><hostname name="a_b.example"/></hostnames><ports><port protocol="tcp" portid="22"><state state="open"/></port><port protocol="tcp" portid="23"><state state="closed"/></port></ports></host>
<host><status state="down"/><address addr="10.0.0.2" addrtype="ipv4"/></host>
<host><address addr="10.0.0.3"`,
		want: []string{mac(1) + " ip:10.0.0.1 dns:a_b.example ports=22/tcp vendor=A & B"}, skipped: []int{5, 6},
	},
	{
		name: "a bad row of a table costs only itself", format: csvFormat,
		text:    "Exported by,Ann\nName,IPv4 Address,MAC,Note\na,10.0.0.1,02:00:00:00:00:01,\"two\nlines\"\nb,10.0.0.256,,\nc,10.0.0.3,,\"never closed\nCore switch,10.0.0.4; 10.0.0.5,n/a,\"x, y\"\ne,10.0.0.6,,x, y\n,,,no key\na,10.0.0.7,0200.0000.0001\nTotal,,,5\n",
		want:    []string{mac(1) + " ip:10.0.0.1 dns:a ip:10.0.0.7 note=two\nlines", "ip:10.0.0.4 ip:10.0.0.5 name=Core switch note=x, y"},
		skipped: []int{5, 6, 8, 9, 11},
	},
	{
		name: "the order of the columns does not choose the id", format: csvFormat,
		text: "x-tag,phone,ip\nA,+44123,10.0.0.1\n", want: []string{"ip:10.0.0.1 enum:+44123 x-tag:A"},
	},
	{
		name: "a spreadsheet's thousands are not part of an IMEI", format: csvFormat,
		text: "IMEI\n\"490,154,203,237,518\"\n284011234567890\n", want: []string{"imei:490154203237518", "imei:284011234567890"}, warned: []int{3},
	},
	{
		name: "NetBox's headings are known", format: csvFormat,
		text: "address,vrf,status,dns_name,description\n10.0.0.1/24,,active,a.example,Uplink\n",
		want: []string{"dns:a.example ip:10.0.0.1 description=Uplink status=active"},
	},
	{
		name: "a user's Scope, Source and Expires are attributes", format: csvFormat,
		text: "ip address|hostname|Name|Address|Scope|Source|Expires\n10.0.0.1|a|Ann|1 Main St|lan|shop|01/02/2020\n",
		want: []string{"dns:a ip:10.0.0.1 address=1 Main St expires=01/02/2020 name=Ann scope=lan source=shop"},
	},
	{
		name: "a number that may be local or was rounded is no key", format: csvFormat,
		text: "sep=;\nHost;Phone;IMEI;Lat;Lon\na;+44 20 7946 0148;490154203237518,0;50,1;-14,4\nb;555-0100;4.90154E+14;x;1\n",
		want: []string{"imei:490154203237518 dns:a enum:+442079460148 gps:50.10000,-14.40000", "dns:b lat=x lon=1 phone=555-0100"}, warned: []int{4, 4, 4},
	},
	{
		name: "an address under an unusual heading is pointed out", format: csvFormat,
		text: "Host,NIC\na,02:00:00:00:00:01\nb,02:00:00:00:00:02\n", want: []string{"dns:a nic=02:00:00:00:00:01", "dns:b nic=02:00:00:00:00:02"}, warned: []int{2},
	},
	{
		name: "Map settles headings", format: csvFormat, opts: Options{Map: map[string]string{"gerät": "dns", "S/N": "x-serial", "IP": "skip"}},
		text: "Gerät;S/N;IP\na;Z 1;10.0.0.1\n", want: []string{"dns:a x-serial:Z 1"},
	},
	{
		name: "Map numbers the columns of a table with no header", format: csvFormat, opts: Options{Map: map[string]string{"1": "ip", "2": "mac"}},
		text: "10.0.0.1,02:00:00:00:00:01,lab\n", want: []string{mac(1) + " ip:10.0.0.1 column 3=lab"},
	},
	{
		name: "JSON Lines holds records and plain objects", format: jsonlFormat,
		text: `{"id":"a","keys":{"ip":["10.0.0.1"]},"version":5,"expires":"2030-01-01T00:00:00Z"}
{"keys":{"mac":"0200.0000.0001","ip":["10.0.0.2"]}}
{"ip":["10.0.0.3","10.0.0.4"],"MAC":"02:00:00:00:00:01","rack":4,"note":null}
{"id":"old","keys":{"ip":["10.0.0.5"]},"expires":"2020-01-01T00:00:00Z"}
{"keys":{"ip":["x"]}}
{"ip":
`,
		want: []string{"a ip:10.0.0.1 until 2030-01-01", mac(1) + " ip:10.0.0.2 ip:10.0.0.3 ip:10.0.0.4 rack=4"}, skipped: []int{4, 5, 6},
	},
	{
		name: "a JSON array is read too", format: jsonlFormat,
		text: "[\n {\n  \"ip\": \"10.0.0.1\"\n },\n {\n  \"ip\": \"x\"\n }\n]\n", want: []string{"ip:10.0.0.1"}, skipped: []int{5},
	},
	{
		name: "a comment may stand above a JSON array", format: jsonlFormat,
		text: "// devices\n[{\"ip\": \"10.0.0.1\"}]\n", want: []string{"ip:10.0.0.1"},
	},
	{
		name: "an aligned table keeps its names, or says that it cannot", format: arpFormat,
		text: "Host Name  IP Address  MAC Address\n---------  ----------  -----------\nnas        10.0.0.1    02:00:00:00:00:01\nold nas    10.0.0.2    02:00:00:00:00:02\n",
		want: []string{mac(1) + " ip:10.0.0.1 dns:nas", mac(2) + " ip:10.0.0.2"}, warned: []int{4},
	},
	{
		name: "Junos repeats the address of a host with no name", format: arpFormat,
		text: "MAC Address  Address  Name  Interface  Flags\n02:00:00:00:00:01 10.0.0.1 nas ge-0/0/0.0 none\n02:00:00:00:00:02 10.0.0.2 10.0.0.2 ge-0/0/0.0 none\n",
		want: []string{mac(1) + " ip:10.0.0.1 dns:nas", mac(2) + " ip:10.0.0.2"},
	},
	{
		name: "a terminal's log has the router's pager in it", format: arpFormat,
		text: "inside 10.0.0.1 0200.0000.0001 12\n<--- More --->\b\b\b\b\b\b\b\b\b\b\b\b\b\b              \b\b\b\b\b\b\b\b\b\b\b\b\b\bdmz 10.0.0.2 0200.0000.0002 7\n",
		want: []string{mac(1) + " ip:10.0.0.1 interface=inside", mac(2) + " ip:10.0.0.2 interface=dmz"},
	},
	{
		name: "Windows stamps a record with its age", format: zoneFormat,
		text: "$ORIGIN example.\npc [AGE:3612345]\t1200\tA\t10.0.0.1\n", want: []string{"dns:pc.example ip:10.0.0.1"},
	},
	{
		name: "a lone word among the rows may be a heading", format: csvFormat,
		text: "Host,IP\nPrinters,\na,10.0.0.1\n", want: []string{"dns:printers", "dns:a ip:10.0.0.1"}, warned: []int{2},
	},
}

func TestFormats(t *testing.T) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) { e.check(t, e.text) })
	}
}
