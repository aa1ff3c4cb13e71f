// Package resolver is a caching DNS forwarder that enforces Strong Internet Names.
//
// It is put together in three steps, because the Checker needs DNS and the
// server needs the Checker:
//
//  1. [NewForwarder] takes the upstreams.
//  2. [policy.NewChecker] takes the Forwarder as its DNS.
//  3. [Listen] takes both and serves clients until [Server.Shutdown].
//
// Answers are cached in wire form. A hit is copied and patched by the goroutine
// that read the query, with no allocation. A miss waits with others like it
// for one exchange with the upstreams, and is answered by the goroutine that reads
// the upstream's reply. Strong names and TCP misses get a goroutine of their own.
// So nothing waits behind an upstream or a policy fetch.
package resolver
