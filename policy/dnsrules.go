package policy

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
)

// defaultTTL is for TLSA records made from pins, and records that give no TTL.
const defaultTTL = 300

// A Record is a DNS record of class IN.
type Record struct {
	// Name is in lower case, without the final dot.
	Name string
	Type uint16
	TTL  uint32
	// Data is the RDATA in uncompressed wire form. It must not be changed.
	Data []byte
}

// String returns the record as a line of a zone file.
func (r Record) String() string {
	rr, err := dnsrr.New(r.Name, r.Type, r.TTL, r.Data)
	if err != nil {
		return fmt.Sprintf(`%s. %d IN TYPE%d \# %d %x`, r.Name, r.TTL, r.Type, len(r.Data), r.Data)
	}
	return strings.ReplaceAll(rr.String(), "\t", " ")
}

func (r Record) sameData(other Record) bool {
	return r.Type == other.Type && bytes.Equal(r.Data, other.Data)
}

type dnsJSON struct {
	Anchors []string `json:"anchors"`
	Records []string `json:"records"`
}

func (j dnsJSON) parse(covers func(name string) bool) (anchors, records []Record, err error) {
	within := func(check func(dns.RR) error) func(string) (Record, error) {
		return func(line string) (Record, error) {
			rr, err := dnsrr.ParseLine(line, defaultTTL)
			if err != nil {
				return Record{}, err
			}
			record, err := newRecord(rr)
			if err != nil {
				return Record{}, err
			}
			if !covers(record.Name) {
				return Record{}, fmt.Errorf(`%s is outside "domains"`, record.Name)
			}
			return record, check(rr)
		}
	}
	if anchors, err = parseEach("dns.anchors", j.Anchors, within(checkAnchor)); err != nil {
		return nil, nil, err
	}
	if records, err = parseEach("dns.records", j.Records, within(checkServable)); err != nil {
		return nil, nil, err
	}
	records, err = normalizeSets(records)
	return anchors, records, err
}

func newRecord(rr dns.RR) (Record, error) {
	header := rr.Header()
	if header.Class != dns.ClassINET {
		return Record{}, errors.New("its class must be IN")
	}
	owner, err := parseDomain(header.Name)
	if err != nil {
		return Record{}, fmt.Errorf("its name: %w", err)
	}
	data, err := dnsrr.Data(rr)
	if err == nil {
		_, err = dnsrr.New(owner, header.Rrtype, header.Ttl, data)
	}
	if err != nil {
		return Record{}, err
	}
	// The library reads a line that ends after the type as a record with empty fields.
	if blank, known := dns.TypeToRR[header.Rrtype]; len(data) == 0 || known && isBlank(rr, blank()) {
		return Record{}, errors.New("it has no data")
	}
	return Record{Name: owner, Type: header.Rrtype, TTL: header.Ttl, Data: data}, nil
}

func isBlank(rr, blank dns.RR) bool {
	*blank.Header() = *rr.Header()
	return dns.IsDuplicate(rr, blank)
}

func checkServable(rr dns.RR) error {
	const firstMetaType, lastMetaType = 128, 255
	switch t := rr.Header().Rrtype; {
	case t == dns.TypeNone, t == dns.TypeOPT, firstMetaType <= t && t <= lastMetaType,
		t == dns.TypeDNAME, t == dns.TypeRRSIG, t == dns.TypeNSEC, t == dns.TypeNSEC3:
		return fmt.Errorf("a policy cannot hold %s records", dns.Type(t))
	}
	if alias, ok := rr.(*dns.CNAME); ok {
		if _, err := parseDomain(alias.Target); err != nil {
			return fmt.Errorf("its target: %w", err)
		}
	}
	return nil
}

// normalizeSets drops repeats and gives each set its lowest TTL (RFC 2181 section 5).
func normalizeSets(records []Record) ([]Record, error) {
	type set struct {
		name   string
		rrType uint16
	}
	type member struct {
		set
		data string
	}
	lowestTTL, atName, seen := map[set]uint32{}, map[string]int{}, map[member]bool{}
	var distinct []Record
	for _, r := range records {
		key := member{set{r.Name, r.Type}, string(r.Data)}
		if ttl, ok := lowestTTL[key.set]; !ok || r.TTL < ttl {
			lowestTTL[key.set] = r.TTL
		}
		if !seen[key] {
			seen[key], distinct = true, append(distinct, r)
			atName[r.Name]++
		}
	}
	for i, r := range distinct {
		if r.Type == dns.TypeCNAME && atName[r.Name] > 1 {
			return nil, fmt.Errorf("dns.records: %s has a CNAME and other records", r.Name)
		}
		if atName[r.Name] > maxListLength {
			return nil, fmt.Errorf("dns.records: %s has more than %d records", r.Name, maxListLength)
		}
		distinct[i].TTL = lowestTTL[set{r.Name, r.Type}]
	}
	return distinct, nil
}
