// Package proximity chooses a joiner's ID so that nodes that are near each other
// in the physical network get IDs near each other in the overlay. Most edges of a
// broadcast tree join neighbours in ID space, so most of them become short.
//
// [Nearest] is the rule of Roth et al., "DHT Broadcast Optimisation with ID
// Assignment Rules". It gains little: every joiner extends the one run of taken
// IDs, at whichever end is closer. [Prefix] leaves room around each group.
//
// The paper finds near members by a broadcast on the local network. Here a
// joiner searches the overlay itself, which works across routers too.
//
// Such IDs cluster, which would unbalance storage. They are for an
// instance of the overlay that stores nothing.
package proximity
