package policy

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
)

// keySizes has the algorithms that an anchor may use, with the least and the
// most bytes of a key.
var keySizes = map[uint8][2]int{
	dns.RSASHA256:       {130, 520},
	dns.RSASHA512:       {130, 520},
	dns.ECDSAP256SHA256: {64, 64},
	dns.ECDSAP384SHA384: {96, 96},
	dns.ED25519:         {32, 32},
}

var digestSizes = map[uint8]int{dns.SHA256: 32, dns.SHA384: 48}

func (d *Document) hasAnchorFor(owner string) bool {
	return slices.ContainsFunc(d.anchors, func(anchor Record) bool { return dnsname.Within(owner, anchor.Name) })
}

// anchoring adds the documents whose anchors cover a name. One that has covered
// a name in a chain of aliases governs all the rest of it.
func (r Result) anchoring(documents []*Document, owner string) []*Document {
	for _, d := range r.Documents() {
		if d.hasAnchorFor(owner) && !slices.Contains(documents, d) {
			documents = append(slices.Clip(documents), d)
		}
	}
	return documents
}

// Anchored reports whether a DNSSEC anchor of the policy governs a verified name.
func (r Result) Anchored() bool { return len(r.mailAnchoring()) > 0 }

// mailAnchoring has the documents whose anchors govern the name's MX records.
func (r Result) mailAnchoring() []*Document {
	answer, _ := r.Answer(r.Name.Plain(), dns.TypeMX) // a lookup will meet the error too
	return r.anchoring(answer.anchoring, r.Name.Plain())
}

func parseAnchorDocument(wire []byte) (rules, error) {
	rr, end, err := dns.UnpackRR(wire, 0)
	if err != nil || len(wire) == 0 {
		return rules{}, errors.New("not a DNS record in wire form")
	}
	if err := checkAnchor(rr); err != nil {
		return rules{}, err
	}
	if end != len(wire) {
		return rules{}, errors.New("more follows the record")
	}
	anchor, err := newRecord(rr)
	return rules{domains: []string{anchor.Name}, anchors: []Record{anchor}}, err
}

func checkAnchor(rr dns.RR) error {
	switch rr := rr.(type) {
	case *dns.DS:
		if _, known := keySizes[rr.Algorithm]; !known {
			return fmt.Errorf("DNSSEC algorithm %d is not supported", rr.Algorithm)
		}
		if size, known := digestSizes[rr.DigestType]; !known || len(rr.Digest) != 2*size {
			return errors.New("the DS digest must be a whole SHA-256 or SHA-384")
		}
		return nil
	case *dns.DNSKEY:
		return checkAnchorKey(rr)
	default:
		return errors.New("an anchor must be a DS or DNSKEY record")
	}
}

func checkAnchorKey(rr *dns.DNSKEY) error {
	const dnssecProtocol = 3
	sizes, known := keySizes[rr.Algorithm]
	key, err := base64.StdEncoding.DecodeString(rr.PublicKey)
	switch {
	case !known:
		return fmt.Errorf("DNSSEC algorithm %d is not supported", rr.Algorithm)
	case rr.Protocol != dnssecProtocol || rr.Flags&dns.ZONE == 0:
		return errors.New("the DNSKEY is not a zone key")
	case rr.Flags&dns.REVOKE != 0:
		return errors.New("the DNSKEY is revoked")
	case err != nil || len(key) < sizes[0] || len(key) > sizes[1]:
		return errors.New("the DNSKEY has the wrong length for its algorithm")
	}
	return nil
}
