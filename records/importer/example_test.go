package importer_test

import (
	"fmt"
	"strings"

	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

func ExampleRead() {
	const neighbours = `192.0.2.1 dev eth0 lladdr 00:c0:9f:59:7c:4b REACHABLE
192.0.2.2 dev eth0 FAILED
2001:db8::1 dev eth0 lladdr 00:c0:9f:59:7c:4b STALE
`
	report, err := importer.Read(strings.NewReader(neighbours), importer.Options{}, func(r records.Record) error {
		fmt.Println(r.ID, r.Values(records.IP))
		return nil
	})
	fmt.Println(report.Format, report.Skipped, err)
	// Output:
	// mac:00:c0:9f:59:7c:4b [192.0.2.1 2001:db8::1]
	// ip-neigh [{2 the entry is incomplete: no device answered for the address}] <nil>
}
