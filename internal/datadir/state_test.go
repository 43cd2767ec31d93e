package datadir

import (
	"os"
	"path/filepath"
	"testing"
)

// releasedState is node.json in format 1, with every field set.
const releasedState = `{
  "format": 1,
  "open": true,
  "network": {
    "overlay": "can",
    "replicas": 2,
    "base": 4,
    "dims": 3,
    "proximity_ids": "prefix"
  },
  "listen": [
    {
      "addr": "/ip4/127.0.0.1/tcp/0",
      "port": 44857,
      "optional": true
    }
  ],
  "announce": [
    "/ip4/127.0.0.1/tcp/4747"
  ],
  "client": true,
  "peers": [
    "/ip4/127.0.0.1/tcp/42379/p2p/12D3KooWKXWYhYELEq3kdvX9YQ27WpyM6ZXXn14WCYRhBkmZ4KYw"
  ],
  "epoch": 1797871896450,
  "publisher": "12D3KooWM9YERE9pHxcjaGf8eKnuJL82JPzRxsk7iXHet8N6ubCD"
}
`

func TestReleasedStateIsWrittenBackByteForByte(t *testing.T) {
	root := t.TempDir()
	path := filepath.Join(root, "node.json")
	must(t, os.WriteFile(path, []byte(releasedState), 0o600))
	dir, err := Open(root)
	must(t, err)
	defer func() { must(t, dir.Close()) }()
	must(t, os.Remove(path))
	must(t, dir.Save(dir.Last))
	written, err := os.ReadFile(path)
	must(t, err)
	if string(written) != releasedState {
		t.Errorf("wrote\n%s\nwant\n%s", written, releasedState)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
