package config

import (
	"fmt"
	"strings"

	"github.com/strongname/strongname/resolver"
)

// DNSSECMode is "off" or "validate".
type DNSSECMode struct{ validate bool }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *DNSSECMode) UnmarshalText(text []byte) error {
	mode := strings.ToLower(strings.TrimSpace(string(text)))
	m.validate = mode == "validate"
	if !m.validate && mode != "off" {
		return fmt.Errorf(`dnssec is "off" or "validate", not %q`, text)
	}
	return nil
}

// TrustAnchor is a DS or DNSKEY record.
type TrustAnchor struct{ line string }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *TrustAnchor) UnmarshalText(text []byte) error {
	a.line = string(text)
	if err := (resolver.DNSSEC{TrustAnchors: []string{a.line}}).Check(); err != nil {
		return fmt.Errorf(`%w; write a line such as "example.com. DS 12345 13 2 DIGEST"`, err)
	}
	return nil
}

func (c Config) dnssecOptions() resolver.DNSSEC {
	options := resolver.DNSSEC{Validate: c.DNSSEC.validate, NegativeAnchors: names(c.NegativeTrustAnchors)}
	for _, anchor := range c.TrustAnchors {
		options.TrustAnchors = append(options.TrustAnchors, anchor.line)
	}
	return options
}
