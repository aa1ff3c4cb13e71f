// Package integration tests and measures the sin binary against other people's
// software, from Debian's packages. It needs Linux, root and the build tag "peers":
//
//	go test -tags peers ./integration
//
// It runs in network, mount and process namespaces of its own, so it can use
// real ports, reaches nothing outside, and leaves no process behind.
package integration
