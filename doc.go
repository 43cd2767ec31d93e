// Package waypost runs a node of a network that has no server. The network
// finds a device by any of its identifiers and the nearest provider of a service,
// and tells every member a message exactly once.
//
//	node, err := waypost.New(waypost.Config{DataDir: "state"})
//	if err != nil { ... }
//	defer node.Close()
//	key, _ := records.ParseKey("00-C0-9F-59-7C-4B")
//	answer, err := node.Get(ctx, waypost.Query{Key: key, As: records.IP})
//
// Every error of a [Node] matches one of [ErrNotFound], [ErrInvalid] and
// [ErrUnavailable], unless it came from a function of the caller's. Where a
// setting is the remedy, the message names its field, such as Config.Secret.
//
// Later releases may add fields to any struct, so name the fields that you set.
//
// Logs go to the go-log subsystems whose names begin with "waypost".
package waypost
