package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/waypost/waypost"
)

func TestNodeThatCannotTellExits3AndNever1(t *testing.T) {
	slow(t)
	member := startNode(t)
	client := startNode(t, member.joinFlags("--client")...)
	client.do("get", "192.0.2.1").want(exitNotFound)
	member.kill()
	eventually(t, "the client has noticed", func() bool { return !client.status().Ready })
	client.do("get", "192.0.2.1").want(exitUnavailable, "lost touch")
	client.do("rm", "192.0.2.1").want(exitUnavailable, "lost touch")
	client.do("search", "*", "--json").want(exitUnavailable, "could not tell", `"complete":false`)
	client.do("export").want(exitUnavailable, "incomplete")

	member.restart()
	client.ready().retry("get", "192.0.2.1").want(exitNotFound)
}

// tripwire is a standard output that does something before it takes the first byte.
type tripwire struct {
	bytes.Buffer
	trip func()
}

func (w *tripwire) Write(p []byte) (int, error) {
	w.trip()
	return w.Buffer.Write(p)
}

func TestSearchComesInPagesAndSaysWhenNodesStoppedAnswering(t *testing.T) {
	slow(t)
	const devices = 100 // of 32 KiB each, which is many pages and more than any buffer on the way
	members := startNetwork(t, 2, "--replicas", "1")
	client := startNode(t, members[0].joinFlags("--client")...)
	var lines strings.Builder
	for i := range devices {
		_, ip, _ := device(i)
		fmt.Fprintf(&lines, `{"keys":{"ip":%q},"attrs":{"notes":%q}}`+"\n", ip, strings.Repeat("x", 32<<10))
	}
	client.do("import", tempFile(t, "large.jsonl", lines.String())).want(exitDone)
	search := []string{"search", "10.0.0.0/8", "--json", "--data", client.dir}

	answer, seen := printed[waypost.Answer](invoke(t, "", search...).want(exitDone)), map[string]bool{}
	for _, record := range answer.Records {
		seen[record.ID] = true
	}
	if !answer.Complete || len(answer.Records) != devices || len(seen) != devices {
		t.Errorf("%d records, of which %d differ; complete: %t", len(answer.Records), len(seen), answer.Complete)
	}

	var stderr bytes.Buffer
	stdout := &tripwire{trip: sync.OnceFunc(func() { killAtOnce(members...) })}
	code := execute(t.Context(), search, nil, stdout, &stderr)
	cut := printed[waypost.Answer](ending{t, search, code, stdout.String(), stderr.String()}.want(exitDone, "may be incomplete"))
	if cut.Complete || len(cut.Records) == 0 || len(cut.Records) == devices {
		t.Errorf("after the members died: %d records; complete: %t", len(cut.Records), cut.Complete)
	}
}

func TestNodeWhoseStoreRotsLeavesSoThatOthersCanWrite(t *testing.T) {
	slow(t)
	const devices = 20
	rotting := startNode(t)
	putDevices(rotting, devices)
	rotting.stop().want(exitDone) // which moves the log into the tables
	rotting = rotting.restart().ready()
	sound := startNode(t, rotting.joinFlags()...)
	eventually(t, "both hold everything", func() bool { return sound.status().Copies == 3*devices })

	path := filepath.Join(rotting.dir, "store", "tables")
	tables, err := os.ReadFile(path)
	must(t, err)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.Write(bytes.ReplaceAll(tables, []byte("example.org"), []byte("examp1e.org")))
	must(t, err)
	must(t, file.Close())

	sound.putDevice(0) // this write may fail, if it is the one that finds the damage
	rotting.wait().want(exitUnavailable, "damaged", "Restart the node")
	sound.putDevice(0).want(exitDone)
	for i := range devices {
		sound.awaitDevice(i)
	}
	rotting.restart().wait().want(exitUnavailable, "kept aside")
	wantDevices(rotting.restart().ready(), devices)
}
