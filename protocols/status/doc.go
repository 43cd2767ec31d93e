// Package status keeps every member's latest report on every other member, as in
// Roth et al., "DHT Broadcast Optimisation with ID Assignment Rules". A report
// travels down the broadcast tree one hop a step, and all that a node has for a
// neighbour in a step goes in one package.
//
// In the paper every node reports in every step, which costs each node N reports
// a step. Here the period doubles until all reports fit in budget. Members
// report when their clocks read a multiple of the period, so that reports
// travel together.
//
// A long period must not delay changes of membership. A node reports at once when it
// joins or leaves, and a joiner copies a neighbour's table. A node that finds a
// member unreachable names it in a report of its own, and everyone drops that member
// unless it refutes the suspicion with a newer report. One that nobody names is
// dropped after three periods of silence.
package status
