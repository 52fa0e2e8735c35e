// Package peering is the Diameter base protocol (RFC 6733, RFC 3539): a [Node]
// accepts and dials peers over TCP, TLS and SCTP, keeps them under watch, and
// passes requests and answers between them and a [Handler].
//
// A peer is whoever is at the other end of a [Conn]. A [Host] is whoever answers at one
// DiameterURI, and outlives its connections.
//
// # The path of a request
//
//	receive.go   reads ─▶ scan.go checks ─▶ an InlineHandler answers, in one write for each read
//	                                     ├▶ handle.go gives it a goroutine
//	                                     └▶ deferred.go keeps it, to be forwarded:
//
//	tour.go chooses a host ─▶ pending.go queues it ─▶ the host's reader hands the answer to the Awaiter
//
// deliver.go and exchange.go take the second line for a caller that blocks.
//
// # Goroutines
//
//	acceptLoop   listen.go         one for each listener
//	receive      receive.go        one for each connection; it never waits for another peer
//	drain        internal/outbox   one for each connection, only while messages wait to be sent
//	work         handle.go         one for each request in a Handler
//	dial         dial.go           one for each attempt
//	keep         keep.go           one for each host that is kept connected
//	probe        probe.go          one for each host that is unwell, or always probed
//
// Each connection has two timers: Tw in watchdog.go, and that of its pending requests.
//
// # The other files
//
//	node, config, conn, listen          the node and its connections
//	handshake, capabilities, disconnect CER and DPR (§5.3, §5.4)
//	peertable, internal/peerstate       the peer table and the election (§2.6, §5.6)
//	host, route, bind, resolve          hosts: when to dial them, and which connection is whose
//	request                             building answers (§6.2)
//	status, traffic                     what the node tells of itself
//	internal/health, internal/overload  judging hosts, and overload control (RFC 7683)
package peering
