package policy

import (
	"crypto/tls"
	"crypto/x509"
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
// has no TLS rule, the usual checks against the public CAs apply.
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
	var all []*tlsRules
	for _, document := range r.Documents() {
		if document.tls != nil {
			all, config.MinVersion = append(all, document.tls), max(config.MinVersion, document.tls.minVersion)
		}
	}
	// VerifyConnection replaces the usual checks, and runs for resumed sessions too.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if !r.Expires.IsZero() && !time.Now().Before(r.Expires) {
			return fmt.Errorf("%w, which has expired", ErrTLS)
		}
		for _, rules := range all {
			if err := rules.verify(state, host); err != nil {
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

func (t *tlsRules) verify(state tls.ConnectionState, host string) error {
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
	_, err := certchain.Verify(state.PeerCertificates, t.roots, host)
	return err
}

// trustsAPublicCA is also true of a root that this system trusts, or that one of those issued.
func (t *tlsRules) trustsAPublicCA() bool {
	return t.usesPublicCAs() || slices.ContainsFunc(t.roots, func(root *x509.Certificate) bool {
		_, err := root.Verify(x509.VerifyOptions{KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}})
		return err == nil && root.IsCA
	})
}
