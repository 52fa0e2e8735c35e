// Package records is a hash table of subscribers, built to hold hundreds of millions
// with almost nothing for the garbage collector to scan. It has one writer at a time,
// and any number of readers, who take no lock.
//
// A record has all the names of one subscriber. Most of them are made of the same few
// numbers, so it holds each number once, and refers to a shape: the names with their
// numbers taken out. Shapes are learned from what is written.
//
//	sip:+15550100@example.com ─▶ key of 15550100 ─▶ slot ─▶ shape 7, pool 3, 15550100, 001010000000001, revision
//
//	name.go       takes an identity apart, and gives its key
//	shape.go      learns shapes
//	record.go     writes and reads a record
//	index.go      leads from keys to records
//	log.go        keeps the records in chunks, and reclaims their space
//	table.go      reads and writes
//	probes.go     reads many at once
//	snapshot.go   saves and loads, with the advice of pages_linux.go
package records
