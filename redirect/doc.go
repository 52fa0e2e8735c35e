// Package redirect is a Diameter client that follows redirects: it asks a
// locator, goes where the answer points (RFC 6733 §6.1.8), and remembers that
// for as long as the answer allows.
//
//	client.go          the way of one request: the cache, then the locators, then the DNS
//	cache.go           the routes that redirects have left (§6.13, §6.14)
//	internal/follow    reads a redirect, and stops loops and downgrades
//	internal/subject   finds whom a request is about
//	agent              the locator's side, which redirects or forwards; it has its own map
//	trace              shows one user's messages
//
// A request runs on its caller's goroutine, and the package has no other. Failover, hosts' health
// and overload control are those of [peering.Tour], which the agent uses too.
package redirect
