package policy

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/policy/internal/certchain"
	"github.com/strongname/strongname/udf/ni"
)

// ErrTLS is wrapped by the error of a handshake that the policy refuses.
var ErrTLS = errors.New("the server does not meet the policy")

// RequiresTLS reports whether a verified name's policy says how to authenticate servers.
func (r Result) RequiresTLS() bool {
	return slices.ContainsFunc(r.Documents(), func(d *Document) bool { return d.tls != nil })
}

// PinsTLS reports whether a verified name's policy names the keys or roots that
// servers must have, and does not leave that to the public CAs.
func (r Result) PinsTLS() bool {
	return slices.ContainsFunc(r.Documents(), func(d *Document) bool { return d.tls != nil && !d.tls.usesPublicCAs() })
}

// TLSConfig returns a client configuration whose handshakes succeed only with
// servers that meet the policy. Host is the server's plain name. If the policy
// has no TLS rule, the usual checks against the public CAs apply. A root that is a
// public CA's counts only for the policy's own hosts and its mail hosts.
func (r Result) TLSConfig(host string) (*tls.Config, error) {
	if r.Status != Verified {
		return nil, r.errNotVerified()
	}
	if host == "" {
		return nil, errors.New("the server's name is needed")
	}
	config := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
	if !r.RequiresTLS() {
		return config, nil
	}
	documents := slices.DeleteFunc(r.Documents(), func(d *Document) bool { return d.tls == nil })
	for _, document := range documents {
		config.MinVersion = max(config.MinVersion, document.tls.minVersion)
	}
	// VerifyConnection replaces the usual checks, and runs for resumed sessions too.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if !r.Expires.IsZero() && !time.Now().Before(r.Expires) {
			return fmt.Errorf("%w, which has expired", ErrTLS)
		}
		for _, document := range documents {
			if err := document.tls.verify(state, host, r.vouchesFor(document, host)); err != nil {
				return fmt.Errorf("%w: %w", ErrTLS, err)
			}
		}
		return nil
	}
	return config, nil
}

func (r Result) errNotVerified() error {
	return fmt.Errorf("the name is %s, not %s", r.Status, Verified)
}

// verify takes a public CA among the roots at its word only for a host that is vouched for.
func (t *tlsRules) verify(state tls.ConnectionState, host string, vouched bool) error {
	if state.Version < t.minVersion || len(state.PeerCertificates) == 0 {
		return fmt.Errorf("it needs %s and a certificate", tls.VersionName(t.minVersion))
	}
	// The handshake proves that the server holds the first key, and no other.
	leaf := state.PeerCertificates[0]
	if slices.ContainsFunc(t.pins, func(pin ni.Name) bool { return pin.Matches(leaf.RawSubjectPublicKeyInfo) }) {
		return nil
	}
	if len(t.pins) > 0 && len(t.roots) == 0 {
		seen, _ := ni.Sum(ni.SHA256, leaf.RawSubjectPublicKeyInfo) // the algorithm is known
		return fmt.Errorf("its key %s is not pinned", seen)
	}
	chains, err := certchain.Verify(state.PeerCertificates, t.roots, host)
	if len(t.roots) > 0 && !vouched && slices.ContainsFunc(chains, certchain.IsFromPublicCA) {
		return errNotVouchedFor
	}
	return err
}
