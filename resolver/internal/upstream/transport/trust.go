package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/udf/ni"
)

var alpn = map[scheme]string{schemeTLS: "dot", schemeHTTPS: "h2", schemeQUIC: "doq"}

func parsePin(text string) (ni.Name, error) {
	pin, err := ni.Parse(text)
	switch {
	case err != nil && !strings.Contains(text, ";"):
		return pin, fmt.Errorf(`the pin: %w; in a shell, quote the upstream because of the ";"`, err)
	case err != nil:
		return pin, fmt.Errorf("the pin: %w", err)
	case pin.Algorithm().Truncated():
		return pin, fmt.Errorf("the pin: %s is a truncated hash", pin.Algorithm())
	}
	return pin, nil
}

// tlsConfig never allows early data, which could be replayed.
func (t *target) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{
		ServerName:         t.serverName(),
		NextProtos:         []string{alpn[t.scheme]},
		MinVersion:         tls.VersionTLS12,
		ClientSessionCache: tls.NewLRUClientSessionCache(1),
	}
	if t.caFile != "" {
		var err error
		if config.RootCAs, err = keyfile.ReadRoots(t.caFile); err != nil {
			return nil, err
		}
	}
	if len(t.pins) > 0 {
		// Pins alone stand in for the chain, name and dates (RFC 7858 section 4.2).
		config.InsecureSkipVerify = t.caFile == ""
		config.VerifyConnection = t.checkPins // also called on resumption
	}
	return config, nil
}

// checkPins looks only at the key that signed the handshake: anyone can list
// another's certificate after their own.
func (t *target) checkPins(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the server has no certificate")
	}
	key := state.PeerCertificates[0].RawSubjectPublicKeyInfo
	if slices.ContainsFunc(t.pins, func(pin ni.Name) bool { return pin.Matches(key) }) {
		return nil
	}
	seen, _ := ni.Sum(ni.SHA256, key) // the algorithm is known
	return fmt.Errorf("the server's key matches no pin: it is %s", seen)
}
