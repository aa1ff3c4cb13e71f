package policy

import "slices"

// PinsTLS reports whether a verified name's policy names the keys or roots that
// servers must have, and does not leave that to the public CAs.
func (r Result) PinsTLS() bool {
	return slices.ContainsFunc(r.Documents(), func(d *Document) bool { return d.tls != nil && !d.tls.usesPublicCAs() })
}
