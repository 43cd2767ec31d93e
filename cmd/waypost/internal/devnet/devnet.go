// Package devnet is the network of `waypost dev`: nodes on loopback in one process,
// with some records to try lookups on.
package devnet

import (
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/cmd/waypost/internal/sources"
	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

const (
	// joinTimeout is how long each node may take to join.
	joinTimeout = time.Minute
	// shownKeys bounds the lookups that are shown.
	shownKeys = 8
)

// Sample is the built-in inventory, as JSON Lines.
//
//go:embed sample.jsonl
var Sample []byte

// Network is nodes in this process that keep their records in memory.
type Network []*waypost.Node

// Sites are where the nodes are, in turn. All are in one process, so one mirror at each is enough.
var Sites = []string{"west", "east"}

// Grow starts size nodes, one after another. Close the network even if it fails.
func (n *Network) Grow(ctx context.Context, size int, overlay string) error {
	config := waypost.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Secret: waypost.NewSecret(), Overlay: overlay}
	for i := range size {
		config.Tags = map[string]string{"name": fmt.Sprintf("node %d", i+1)}
		config.Site, config.Mirror = Sites[i%len(Sites)], new(i < len(Sites))
		node, err := waypost.New(config)
		if err != nil {
			return err
		}
		*n = append(*n, node)
		joining, cancel := context.WithTimeout(ctx, joinTimeout)
		err = node.WaitReady(joining)
		cancel()
		if err != nil {
			return err
		}
		config.Join = (*n)[0].Status().Addrs
	}
	return nil
}

// Close closes all nodes at once.
func (n Network) Close() error {
	var all errgroup.Group
	for _, node := range n {
		all.Go(node.Close)
	}
	return all.Wait()
}

// Load stores the records of the files in the command's arguments, or else of the
// sample. It returns the record with the most keys, which makes the best example.
func (n Network) Load(ctx context.Context, c *cli.Context) (shown records.Record, err error) {
	read := func(name string, f sources.File) error {
		f.Options.Expired = true
		var report importer.Report
		stored, err := n[0].PutAll(ctx, func(put func(records.Record) error) (err error) {
			report, err = f.Read(func(record records.Record) error {
				if min(len(record.Keys), shownKeys) > len(shown.Keys) {
					shown = record
				}
				return put(record)
			})
			return err
		})
		if err == nil {
			output.Note(c, "loaded %s from %s, and skipped %s", output.Plural(stored, "record", "records"), name, output.Plural(report.SkippedTotal, "row", "rows"))
		}
		return err
	}
	if c.NArg() == 0 {
		if err := n.writePast(ctx); err != nil {
			return shown, err
		}
		const name = "the sample"
		err = read(name, sources.File{Path: sources.StandardInput, Stdin: bytes.NewReader(Sample), Options: importer.Options{Source: name}})
	}
	for _, path := range c.Args().Slice() {
		f := sources.File{Path: path, Stdin: c.App.Reader}
		if err = read(f.Name(), f); err != nil {
			break
		}
	}
	return shown, err
}

// Lookup is one lookup that Demonstrate shows.
type Lookup struct {
	Key  records.Key `json:"key"`
	Node int         `json:"node"`
	waypost.Answer
}

// Demonstrate looks a record up by each of its keys, each time from another node,
// and prints the answers.
func (n Network) Demonstrate(ctx context.Context, c *cli.Context, record records.Record) error {
	result := struct {
		Lookups []Lookup `json:"lookups"`
	}{[]Lookup{}}
	for i, key := range record.Keys[:min(len(record.Keys), shownKeys)] {
		at := (i + 1) % len(n)
		answer, err := n[at].Get(ctx, waypost.Query{Key: key, Scope: record.Scope})
		if err != nil {
			return err
		}
		result.Lookups = append(result.Lookups, Lookup{key, at + 1, answer})
	}
	return output.Show(c, result, func(p *output.Page) {
		for _, lookup := range result.Lookups {
			p.Line("")
			p.Line("%s, asked at node %d, found in %s:", lookup.Key, lookup.Node, output.Plural(lookup.Hops, "hop", "hops"))
			for _, found := range lookup.Records {
				var others []string
				for _, key := range found.Keys {
					if key != lookup.Key {
						others = append(others, key.String())
					}
				}
				p.Line("  %s", strings.Join(others, "  "))
			}
		}
	})
}
