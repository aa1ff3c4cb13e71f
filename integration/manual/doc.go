// Package manual has the checks that keep the documentation true: that a test
// runs each of its commands, that its limits are those of the code, and that
// its links lead somewhere. They need no peers.
package manual
