// Package importer turns the files that operators already have into records:
// spreadsheets, lease files, ARP tables, hosts files, zones and nmap scans.
//
// [Read] passes over its input once, and detects its encoding and format. A
// bad row is skipped and reported with its line; it never spoils the next.
//
// Rows about one device make one record, and a later lease replaces an earlier
// one, so a record is known only when the input ends. Until then Read holds the
// rows in a compact form, up to 512 MiB, which is about a million of them.
// JSON records that have an id are complete as they stand, and are passed on
// at once, so an export of any size is restored in constant memory.
package importer
