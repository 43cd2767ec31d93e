package devnet

import (
	"context"
	"encoding/json"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

// PastAddress is the address of the sample's printer, which two other devices have had before it.
const PastAddress = "192.0.2.20"

var pastHolders = []string{
	`{"keys": {"mac": "00:00:5e:00:53:11", "ip": "` + PastAddress + `", "dns": "laptop.example.org"}}`,
	`{"keys": {"mac": "00:00:5e:00:53:12", "ip": "` + PastAddress + `", "dns": "camera.example.org"}}`,
}

// writePast has each of those devices come and go, through a node at each site.
func (n Network) writePast(ctx context.Context) error {
	for i, text := range pastHolders {
		var device records.Record
		if err := json.Unmarshal([]byte(text), &device); err != nil {
			return err
		}
		node := n[i%len(n)]
		receipt, err := node.Put(ctx, device)
		if err == nil {
			_, err = node.Remove(ctx, waypost.Selection{ID: receipt.ID})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
