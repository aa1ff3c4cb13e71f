package sandbox

import (
	"crypto"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// SignatureLifetime is how long a Signer's signatures last.
const SignatureLifetime = 7 * 24 * time.Hour

// Signing says how a zone is signed. The zero value is ECDSA P-256 with NSEC.
type Signing struct {
	Algorithm     uint8
	NSEC3, OptOut bool
	Iterations    uint16
}

// A Signer is one fresh DNSSEC key.
type Signer struct {
	Signing
	Key     *dns.DNSKEY
	private crypto.Signer
}

// NewSigner makes a key for a zone, and does not publish it.
func NewSigner(apex string, how Signing) (*Signer, error) {
	if how.Algorithm == 0 {
		how.Algorithm = dns.ECDSAP256SHA256
	}
	bits := map[uint8]int{dns.ECDSAP256SHA256: 256, dns.ECDSAP384SHA384: 384, dns.ED25519: 256}[how.Algorithm]
	if bits == 0 {
		bits = 1024 // RSA
	}
	s := &Signer{Signing: how, Key: &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: dns.CanonicalName(apex), Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 300},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: how.Algorithm,
	}}
	for s.private == nil || s.Key.KeyTag() == 0 { // the library will not sign with that tag
		private, err := s.Key.Generate(bits)
		if err != nil {
			return nil, err
		}
		s.private, _ = private.(crypto.Signer)
	}
	return s, nil
}

// Sign makes a domain a zone with a fresh key, in place of any that it had. Its
// replies are signed as they are made. The parent gets no DS.
func (z *Zone) Sign(apex string, how Signing) (*Signer, error) {
	s, err := NewSigner(apex, how)
	if err != nil {
		return nil, err
	}
	z.Remove(apex, dns.TypeDNSKEY)
	if err := z.Delegate(apex); err != nil {
		return nil, err
	}
	z.mu.Lock()
	z.signers[s.Key.Hdr.Name] = s
	z.mu.Unlock()
	return s, z.Add(s.Key.String())
}

// Delegate makes a domain an unsigned zone, if it is not a zone yet.
func (z *Zone) Delegate(apex string) error {
	if apex = dns.Fqdn(apex); z.Has(apex, dns.TypeSOA) {
		return nil
	}
	return z.Add(apex+" SOA ns.test. hostmaster.test. 1 3600 600 86400 60", apex+" NS ns.test.")
}

// DS returns the key's DS record as a line of a zone file.
func (s *Signer) DS() string { return strings.ReplaceAll(s.Key.ToDS(dns.SHA256).String(), "\t", " ") }

// AnchorRule returns the "dns" member of a policy that has the key as its anchor.
func (s *Signer) AnchorRule() string { return fmt.Sprintf(`"dns": {"anchors": [%q]}`, s.DS()) }

// AnchorDocument returns the key's DS record in wire form.
func (s *Signer) AnchorDocument() []byte {
	ds := s.Key.ToDS(dns.SHA256)
	wire := make([]byte, dns.Len(ds))
	end, _ := dns.PackRR(ds, wire, 0, nil, false) // there is room
	return wire[:end]
}

// Sign returns a set and then its signature. Each edit may change that before it is made.
func (s *Signer) Sign(set []dns.RR, edits ...func(*dns.RRSIG)) []dns.RR {
	now := time.Now()
	sig := &dns.RRSIG{
		Hdr:       dns.RR_Header{Ttl: set[0].Header().Ttl},
		Algorithm: s.Key.Algorithm, KeyTag: s.Key.KeyTag(), SignerName: s.Key.Hdr.Name,
		Inception: uint32(now.Add(-time.Hour).Unix()), Expiration: uint32(now.Add(SignatureLifetime).Unix()),
	}
	for _, edit := range edits {
		edit(sig)
	}
	if err := sig.Sign(s.private, set); err != nil {
		panic(err) // our own key and records
	}
	return append(slices.Clip(set), sig)
}
