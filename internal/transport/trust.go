package transport

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf/ni"
)

// Several times a bundle of all the public CAs.
const maxCAFile = 2 << 20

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
		if config.RootCAs, err = readRoots(t.caFile); err != nil {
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

func readRoots(path string) (*x509.CertPool, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxCAFile+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxCAFile {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxCAFile>>20)
	}
	roots, err := parseRoots(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	pool := x509.NewCertPool()
	for _, root := range roots {
		pool.AddCert(root)
	}
	return pool, nil
}

// What editors and joined files leave around the lines of PEM.
var lineBreak = regexp.MustCompile(`[ \t]*(^|[\r\n])[\s\x{feff}]*`)

func parseRoots(data []byte) ([]*x509.Certificate, error) {
	if roots, err := x509.ParseCertificates(data); err == nil && len(roots) > 0 {
		return roots, nil
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	text = lineBreak.ReplaceAll(text, []byte("\n"))
	var roots []*x509.Certificate
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		root, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d: %w", len(roots)+1, err)
		}
		roots = append(roots, root)
	}
	switch {
	case len(roots) < strings.Count(string(text), "-----BEGIN CERTIFICATE-----"):
		return nil, errors.New("a certificate is cut short or garbled")
	case len(roots) == 0:
		return nil, errors.New("no certificate in PEM or DER form")
	}
	return roots, nil
}
