// Package agent is the Diameter side of a locator: it finds the pool that a
// request belongs to, and answers with a redirect (RFC 4740 §6.8) or, for peers
// that cannot follow one, forwards the request there.
//
// # The path of a request
//
// All of this runs where the request's connection is read, a read's worth at a time:
//
//	decide.go    gathers the facts, and looks the identities up together
//	route.go     says where it goes, as a pure function of those facts (RFC 6733 §6.1)
//	agent.go     answers a redirect or an error at once
//	forward.go   or copies it into the queue of a host, which pools.go and peering.Tour choose
//
// A forwarded request holds a slot of its host and nothing else. Its answer is handled in
// answer.go, where the host's connection is read; a failure goes on to the next host (§5.5.4).
//
// # Goroutines
//
//	Agent.Run            keeps the pools' hosts connected
//	Agent.keepInTouch    tells the other nodes of unwell hosts (siblings.go)
//	forwarding.connect   for a request whose host, or whose realm's peers, must be waited for
//	forwarding.toClient  for a server's request, here or through another node (clients.go)
//
// sessions.go remembers stateful sessions, and hide.go hides the topology.
package agent
