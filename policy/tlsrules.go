package policy

import (
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/policy/internal/certchain"
	"github.com/strongname/strongname/udf/ni"
)

const minRSABits = 2048

// tlsRules with neither pins nor roots stand for the public CAs.
type tlsRules struct {
	minVersion uint16
	pins       []ni.Name
	roots      []*x509.Certificate
}

func (t *tlsRules) usesPublicCAs() bool { return len(t.pins) == 0 && len(t.roots) == 0 }

func parseCertificateDocument(der []byte) (rules, error) {
	root, err := parseCertificate(der)
	if err != nil {
		return rules{}, err
	}
	if root.NotAfter.IsZero() {
		return rules{}, errors.New("the certificate has no usable end date")
	}
	return rules{
		notBefore: root.NotBefore,
		notAfter:  root.NotAfter,
		tls:       &tlsRules{minVersion: tls.VersionTLS12, roots: []*x509.Certificate{root}},
	}, nil
}

func parsePublicKeyDocument(der []byte) (rules, error) {
	if err := checkPublicKey(der); err != nil {
		return rules{}, err
	}
	pin, err := ni.Sum(ni.SHA256, der)
	return rules{tls: &tlsRules{minVersion: tls.VersionTLS12, pins: []ni.Name{pin}}}, err
}

func parseCertificate(der []byte) (*x509.Certificate, error) {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("not a DER certificate: %w", err)
	}
	return certificate, checkPublicKey(certificate.RawSubjectPublicKeyInfo)
}

func checkPublicKey(der []byte) error {
	key, err := x509.ParsePKIXPublicKey(der)
	if _, garbled := errors.AsType[asn1.StructuralError](err); garbled {
		return errors.New("not a DER public key") // the library's text is a dump of its own state
	}
	if err != nil {
		return fmt.Errorf("not a DER public key: %w", err)
	}
	if key, ok := key.(*rsa.PublicKey); ok && key.N.BitLen() < minRSABits {
		return fmt.Errorf("the RSA key has %d bits and the least is %d", key.N.BitLen(), minRSABits)
	}
	return nil
}

type tlsJSON struct {
	MinVersion *string  `json:"min_version"`
	Pins       []string `json:"pins"`
	Roots      []string `json:"roots"`
}

func (j *tlsJSON) parse() (*tlsRules, error) {
	if j == nil {
		return nil, nil //nolint:nilnil // no "tls" key, no TLS rules
	}
	t := &tlsRules{}
	switch {
	case j.MinVersion == nil || *j.MinVersion == "1.2":
		t.minVersion = tls.VersionTLS12
	case *j.MinVersion == "1.3":
		t.minVersion = tls.VersionTLS13
	default:
		return nil, fmt.Errorf(`tls.min_version must be "1.2" or "1.3", not %q`, *j.MinVersion)
	}
	if len(j.Pins)+len(j.Roots) > maxListLength {
		return nil, fmt.Errorf("tls has more than %d pins and roots", maxListLength)
	}
	var err error
	if t.pins, err = parseEach("tls.pins", j.Pins, parseFullHashName); err != nil {
		return nil, err
	}
	if t.roots, err = parseEach("tls.roots", j.Roots, fromBase64(parseCertificate)); err != nil {
		return nil, err
	}
	// A script that lost its pins must not turn into trust in every public CA.
	if t.usesPublicCAs() && (j.Pins != nil || j.Roots != nil) {
		return nil, errors.New("tls lists no pin and no root; leave both keys out to trust the public CAs")
	}
	return t, nil
}

func parseFullHashName(text string) (ni.Name, error) {
	hashName, err := ni.Parse(text)
	if err == nil && hashName.Algorithm().Truncated() {
		err = fmt.Errorf("%s is a truncated hash", hashName.Algorithm())
	}
	return hashName, err
}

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
