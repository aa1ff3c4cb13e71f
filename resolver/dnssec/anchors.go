package dnssec

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// Anchors say where trust begins. The closest one above a name decides for it.
// They never change.
type Anchors struct {
	// at has no DS for a negative anchor.
	at map[name][]*dns.DS
	// id is the same for equal sets, which may therefore share keys.
	id [sha256.Size]byte
}

// NewAnchors takes DS and DNSKEY records to trust, and domains to leave
// unchecked (RFC 7646). A domain that is given as both is left unchecked.
func NewAnchors(trusted []dns.RR, negative ...string) (*Anchors, error) {
	a := &Anchors{at: map[name][]*dns.DS{}}
	for _, rr := range trusted {
		owner, ok := parseName(rr.Header().Name)
		ds := anchorDS(rr, owner)
		if !ok || ds == nil || len(usableDS([]*dns.DS{ds})) == 0 || len(ds.Digest) != 2*digestSizes[ds.DigestType] {
			return nil, fmt.Errorf("the anchor for %s is not a whole DS or a zone's DNSKEY with a supported algorithm and digest", rr.Header().Name)
		}
		a.at[owner] = append(a.at[owner], ds)
	}
	for _, domain := range negative {
		owner, ok := parseName(domain)
		if !ok {
			return nil, fmt.Errorf("the negative anchor %q is not a domain name", domain)
		}
		a.at[owner] = nil
	}
	var text []byte
	for _, owner := range slices.Sorted(maps.Keys(a.at)) {
		text = fmt.Appendf(text, "%q\n", string(owner))
		for _, ds := range a.at[owner] {
			text = fmt.Appendln(text, ds.KeyTag, ds.Algorithm, ds.DigestType, strings.ToLower(ds.Digest))
		}
	}
	a.id = sha256.Sum256(text)
	return a, nil
}

// anchorDS returns nil for a record that cannot be an anchor.
func anchorDS(rr dns.RR, owner name) *dns.DS {
	if ds, ok := decode[*dns.DS](rr); ok {
		return ds
	}
	if key, ok := decode[*dns.DNSKEY](rr); ok && canSign(key) {
		key.Hdr.Name = owner.String()
		return key.ToDS(dns.SHA256)
	}
	return nil
}

// closest returns the anchor that decides for n, or else why n is not checked.
func (a *Anchors) closest(n name) (name, *problem) {
	for at := n; ; at = at.parent() {
		switch trusted, found := a.at[at]; {
		case len(trusted) > 0:
			return at, nil
		case found:
			return root, insecure(dns.ExtendedErrorCodeOther, "%s is under the negative anchor %s", n, at)
		case at == root:
			return root, insecure(dns.ExtendedErrorCodeDNSSECIndeterminate, "no anchor covers %s", n)
		}
	}
}
