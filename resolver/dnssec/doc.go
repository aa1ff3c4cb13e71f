// Package dnssec validates DNS answers for a forwarder.
//
// A [Validator] asks its questions through a function, and believes nothing in
// the replies. It follows the aliases of an answer itself, and builds the
// [Result] from the records that it needed, so nothing else in a reply gets
// through. Keys are found from the closest of the [Anchors] downwards, one label
// at a time, and are remembered apart for each set of anchors.
//
// It follows RFC 4035 section 5, RFC 5155 section 8, RFC 6672 section 5.3,
// RFC 6840 and RFC 9276. The algorithms are RSA/SHA-256, RSA/SHA-512, ECDSA
// P-256 and P-384, and Ed25519. A zone that offers only others is [Insecure].
package dnssec
