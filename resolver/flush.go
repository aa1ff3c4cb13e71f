package resolver

import (
	"bytes"
	"fmt"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf/name"
)

// Flush forgets the cached answers for a domain and the names beneath it, in
// plain and strong form, and returns their number. The domain "." is everything.
// All DNSSEC keys go too. Policies are the Checker's, and stay.
func (f *Forwarder) Flush(domain string) (int, error) {
	normal, err := dnsname.Normalize(domain)
	if err != nil {
		return 0, fmt.Errorf("%q is not a domain: %w", domain, err)
	}
	top, err := newKey(normal, dns.TypeA, 0)
	if err != nil {
		return 0, err
	}
	suffix := withoutStrongLabels(nil, top.name())
	f.forgetProofs()
	var plain []byte
	return f.cache.flush(func(k key) bool {
		plain = withoutStrongLabels(plain[:0], k.name())
		rest := plain
		for len(rest) > len(suffix) {
			rest = rest[1+rest[0]:]
		}
		return bytes.Equal(rest, suffix)
	}), nil
}

func withoutStrongLabels(plain, wireName []byte) []byte {
	for rest := wireName; rest[0] != 0; rest = rest[1+rest[0]:] {
		if label := rest[:1+rest[0]]; !bytes.HasPrefix(label[1:], []byte(name.Prefix)) {
			plain = append(plain, label...)
		}
	}
	return append(plain, 0)
}
