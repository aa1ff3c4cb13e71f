package fleet

import (
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
)

// The starts of the record's fields.
const (
	seenField   = "seen "
	serialField = "serial "
)

// SuspendCatchingUp keeps the state directory from being offered, which would
// put back what is being forgotten.
func (f *Fleet) SuspendCatchingUp() (resume func()) {
	if f == nil {
		return func() {}
	}
	f.offering.Lock()
	return f.offering.Unlock
}

// Forgotten is the outcome of [Fleet.ForgetDocument].
type Forgotten struct {
	Sightings int
	// Documents are the copies that Redis had.
	Documents [][]byte
	// SeenElsewhere means that another site still has it.
	SeenElsewhere bool
}

// ForgetDocument removes a document for a domain's site, or with "" for every site.
func (f *Fleet) ForgetDocument(domain string, fingerprint udf.UDF) (gone Forgotten, _ error) {
	if f == nil {
		return gone, nil
	}
	keys := []string{recordKey}
	for _, origin := range origins {
		keys = append(keys, contentPrefix+origin)
	}
	var names []string
	for _, key := range keys {
		fields, err := f.match(key, "* "+store.Stem(fingerprint))
		if err != nil {
			return gone, err
		}
		for name, value := range fields {
			at, _, _ := strings.Cut(strings.TrimPrefix(name, seenField), " ")
			switch {
			case domain != "" && dnsname.Registrable(at) != dnsname.Registrable(domain):
				gone.SeenElsewhere = true
				continue
			case key == recordKey:
				gone.Sightings++
			default:
				gone.Documents = append(gone.Documents, []byte(value))
			}
			names = append(names, name)
		}
	}
	for _, name := range names {
		if _, err := f.run("forget", store.Allowance{}, 0, name); err != nil {
			return gone, err
		}
	}
	return gone, nil
}

// ForgetSerials removes the serial and rules of each authority that begins with prefix, and counts them.
func (f *Fleet) ForgetSerials(prefix string) (int, error) {
	if f == nil {
		return 0, nil
	}
	fields, err := f.match(recordKey, serialField+prefix+"*")
	if err != nil {
		return 0, err
	}
	for name := range fields {
		if _, err := f.run("forget", store.Allowance{}, 0, name, strings.TrimPrefix(name, serialField)); err != nil {
			return 0, err
		}
	}
	return len(fields), nil
}

func (f *Fleet) match(key, pattern string) (map[string]string, error) {
	const fieldsPerStep = 1000
	fields := map[string]string{}
	for cursor := uint64(0); ; {
		pairs, next, err := f.redis.HScan(f.lifetime, key, cursor, pattern, fieldsPerStep).Result()
		if err != nil {
			return nil, f.reportFailure(err)
		}
		for i := 1; i < len(pairs); i += 2 {
			fields[pairs[i-1]] = pairs[i]
		}
		if next == 0 {
			return fields, nil
		}
		cursor = next
	}
}
