package policy

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf/ni"
)

// maxAliases ends a loop among a policy's own CNAMEs.
const maxAliases = 8

// An Answer is what a verified name's policy says to one DNS question.
type Answer struct {
	// Records is a chain of CNAMEs, if any, and then the records asked for.
	Records []Record
	// Next is the name to look up in the DNS for the rest of the answer. If it is
	// empty the policy has the whole answer, which may be that there are no records.
	Next string
	// NextExists means that the policy has other records at Next, so the DNS
	// may neither deny that name nor make an alias of it.
	NextExists bool
	// Anchored means that the rest must validate under the policy's DNSSEC
	// anchors, so only [Checker.LookupSecure] may supply it.
	Anchored bool

	anchoring []*Document
	// claimed is what one document has at Next, if another's anchor has yet to confirm it.
	claimed recordSet
}

// Answer answers a question about a plain name from the policy's own records
// and from its TLS rules, which appear as TLSA records. Where several documents
// speak, only records that all of them have are kept.
func (r Result) Answer(owner string, rrType uint16) (Answer, error) {
	return r.answer(owner, rrType, (*Document).recordSet)
}

// A setFinder says what one document has for a name and type.
type setFinder func(d *Document, owner string, rrType uint16) (recordSet, error)

func (r Result) answer(owner string, rrType uint16, find setFinder) (Answer, error) {
	if r.Status != Verified {
		return Answer{}, r.errNotVerified()
	}
	var answer Answer
	for range maxAliases + 1 {
		var err error
		if owner, err = dnsname.Normalize(owner); err != nil {
			return Answer{}, err
		}
		set, err := r.agreedSet(owner, rrType, find)
		if err != nil {
			return Answer{}, err
		}
		answer.anchoring = r.anchoring(answer.anchoring, owner)
		if (set.listed || len(set.records) > 0) && slices.ContainsFunc(answer.anchoring, func(d *Document) bool { return !slices.Contains(set.deciders, d) }) {
			answer.Next, answer.Anchored, answer.claimed = owner, true, set
			return answer, nil
		}
		answer.Records = append(answer.Records, set.records...)
		if !set.decided {
			answer.Next, answer.NextExists, answer.Anchored = owner, set.nameExists, len(answer.anchoring) > 0
			return answer, nil
		}
		if len(set.records) == 0 || set.records[0].Type != dns.TypeCNAME || rrType == dns.TypeCNAME || rrType == dns.TypeANY {
			return answer, nil
		}
		if owner, _, err = dns.UnpackDomainName(set.records[0].Data, 0); err != nil {
			return Answer{}, err
		}
	}
	return Answer{}, fmt.Errorf("the policy has a chain of more than %d CNAMEs", maxAliases)
}

type recordSet struct {
	records    []Record
	decided    bool
	nameExists bool
	// listed means that "dns.records" decided it, and not the TLS rules alone.
	listed   bool
	deciders []*Document
}

func (r Result) agreedSet(owner string, rrType uint16, find setFinder) (recordSet, error) {
	var agreed recordSet
	for _, document := range r.Documents() {
		set, err := find(document, owner, rrType)
		if err != nil {
			return agreed, err
		}
		agreed.nameExists = agreed.nameExists || set.nameExists
		if !set.decided {
			continue
		}
		if agreed.decided {
			hadRecords := len(set.records)+len(agreed.records) > 0
			set.records = slices.DeleteFunc(set.records, func(a Record) bool { return !slices.ContainsFunc(agreed.records, a.sameData) })
			if hadRecords && len(set.records) == 0 {
				return agreed, errNothingInCommon(owner, rrType)
			}
		}
		agreed.records, agreed.decided = set.records, true
		agreed.listed, agreed.deciders = agreed.listed || set.listed, append(agreed.deciders, document)
	}
	return agreed, nil
}

func errNothingInCommon(owner string, rrType uint16) error {
	return fmt.Errorf("the name's policies have no %s record for %s in common", dns.Type(rrType), owner)
}

// isAddressType has the types that tell a client where to connect. A policy that
// gives one speaks for them all, or a forged AAAA would get round a listed A.
func isAddressType(rrType uint16) bool {
	return rrType == dns.TypeA || rrType == dns.TypeAAAA || rrType == dns.TypeHTTPS || rrType == dns.TypeSVCB
}

func (d *Document) listedSet(owner string, rrType uint16) (recordSet, error) {
	var set recordSet
	servesListedHost := false
	for _, record := range d.records {
		if record.Name != owner {
			givesAddress := isAddressType(record.Type) || record.Type == dns.TypeCNAME
			servesListedHost = servesListedHost || givesAddress && isServiceOf(owner, record.Name)
			continue
		}
		set.nameExists = true
		if record.Type == rrType || record.Type == dns.TypeCNAME || rrType == dns.TypeANY {
			set.records, set.decided = append(set.records, record), true
		} else if rrType == dns.TypeCNAME || isAddressType(rrType) && isAddressType(record.Type) {
			set.decided = true
		}
	}
	// A service binding has a target and address hints of its own, so whoever
	// gives a host's addresses speaks for its bindings too.
	switch {
	case !servesListedHost:
	case rrType == dns.TypeHTTPS || rrType == dns.TypeSVCB:
		set.decided = true
	case rrType == dns.TypeANY && !d.hasTLSAFor(owner):
		set.decided = true
	case bindingOwner.MatchString(owner) && !transportOwner.MatchString(owner):
		set.nameExists = true // so no alias of it reaches a cache behind us
	}
	set.listed = set.decided
	return set, nil
}

// isServiceOf reports whether owner is host behind labels that begin with an
// underscore, as in _8443._https.HOST (RFC 9460 section 2.3).
func isServiceOf(owner, host string) bool {
	prefix, ok := strings.CutSuffix(owner, "."+host)
	return ok && prefix[0] == '_' && strings.Count(prefix, ".") == strings.Count(prefix, "._")
}

// recordSet adds the TLSA records that stand for the TLS rules.
func (d *Document) recordSet(owner string, rrType uint16) (recordSet, error) {
	set, err := d.listedSet(owner, rrType)
	if set.decided || !d.hasTLSAFor(owner) {
		return set, err
	}
	set.nameExists, set.decided = true, true
	if rrType != dns.TypeTLSA && rrType != dns.TypeANY {
		return set, nil
	}
	// No records would tell a DANE client that it need not authenticate.
	if set.records = d.tls.tlsa(owner); len(set.records) == 0 {
		return set, errors.New("TLSA records cannot carry the hash algorithm of the policy's pins")
	}
	return set, nil
}

var (
	tlsaOwner = regexp.MustCompile(`^_[0-9]{1,5}\._tcp\.`)
	// bindingOwner matches the names that are there for service bindings alone. Others,
	// such as _dmarc and those of transportOwner, are often aliases for good reason.
	bindingOwner   = regexp.MustCompile(`^(_[0-9]{1,5}\._|_(https|dns)\.)`)
	transportOwner = regexp.MustCompile(`^_[0-9]{1,5}\._(tcp|udp|sctp|quic)\.`)
)

func (d *Document) hasTLSAFor(owner string) bool {
	return d.tls != nil && !d.tls.usesPublicCAs() && tlsaOwner.MatchString(owner) && d.covers(owner)
}

// The usage, selector and matching type of RFC 6698.
var (
	tlsaForPin  = map[ni.Algorithm][]byte{ni.SHA256: {3, 1, 1}, ni.SHA512: {3, 1, 2}}
	tlsaForRoot = []byte{2, 0, 1}
)

func (t *tlsRules) tlsa(owner string) []Record {
	var records []Record
	add := func(parameters, digest []byte) {
		record := Record{Name: owner, Type: dns.TypeTLSA, TTL: defaultTTL, Data: slices.Concat(parameters, digest)}
		if !slices.ContainsFunc(records, record.sameData) {
			records = append(records, record)
		}
	}
	for _, pin := range t.pins {
		if parameters, ok := tlsaForPin[pin.Algorithm()]; ok {
			add(parameters, pin.Digest())
		}
	}
	for _, root := range t.roots {
		digest := sha256.Sum256(root.Raw)
		add(tlsaForRoot, digest[:])
	}
	return records
}
