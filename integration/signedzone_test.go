//go:build peers && linux

package integration

import (
	"crypto"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

// A recipe says how Debian's tools are to sign a zone.
type recipe struct {
	// algorithms each get a key-signing and a zone-signing key. The default is ECDSA P-256.
	algorithms []string
	// flags are for ldns-signzone, or with bind for dnssec-signzone.
	flags    []string
	bind     bool
	unsigned bool
}

var (
	withNSEC     = recipe{}
	withNSEC3    = recipe{flags: []string{"-n", "-t", "3", "-s", "abcd"}}
	withOptOut   = recipe{bind: true, flags: []string{"-3", "-", "-H", "0", "-A"}}
	leftUnsigned = recipe{unsigned: true}
)

// A signedZone can be damaged before NSD loads it.
type signedZone struct {
	t         testing.TB
	apex, dir string
	// keys are the files' names: for each algorithm the key-signing key, then the other.
	keys    []string
	records []dns.RR
}

func signZone(t testing.TB, apex, body string, how recipe) *signedZone {
	t.Helper()
	z := &signedZone{t: t, apex: apex, dir: t.TempDir()}
	if how.algorithms == nil && !how.unsigned {
		how.algorithms = []string{"ECDSAP256SHA256"}
	}
	for _, algorithm := range how.algorithms {
		z.keys = append(z.keys, z.newKey(algorithm, "-k"), z.newKey(algorithm))
	}
	z.records = z.sign(body, how)
	return z
}

func (z *signedZone) tool(args ...string) string {
	return strings.TrimSpace(run(z.t, append([]string{"env", "-C", z.dir}, args...)...))
}

func (z *signedZone) newKey(algorithm string, flags ...string) string {
	for {
		// Two keys with one tag would share a file.
		if key := z.tool(slices.Concat([]string{"ldns-keygen", "-a", algorithm}, flags, []string{z.apex})...); !slices.Contains(z.keys, key) {
			return key
		}
	}
}

func (z *signedZone) publicKey(key string) string {
	return string(Must(os.ReadFile(filepath.Join(z.dir, key+".key"))))
}

// sign returns a version of the zone under its present keys.
func (z *signedZone) sign(body string, how recipe) []dns.RR {
	text := fmt.Sprintf("$ORIGIN %s\n$TTL 3600\n@ SOA ns.test. hostmaster.test. 1 3600 600 86400 3600\n@ NS ns.test.\n%s\n", z.apex, body)
	if how.unsigned {
		return z.parse(text)
	}
	for _, key := range z.keys {
		text += z.publicKey(key)
	}
	writeFile(z.t, z.dir, "zone", "%s", text)
	command := []string{"ldns-signzone"}
	if how.bind {
		command = []string{"dnssec-signzone", "-q", "-o", z.apex}
	}
	z.tool(slices.Concat(command, how.flags, []string{"-f", "signed", "zone"}, z.keys)...)
	return z.parse(string(Must(os.ReadFile(filepath.Join(z.dir, "signed")))))
}

func (z *signedZone) parse(text string) (records []dns.RR) {
	parser := dns.NewZoneParser(strings.NewReader(text+"\n"), z.apex, "")
	parser.SetDefaultTTL(3600)
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		records = append(records, rr)
	}
	NoError(z.t, parser.Err())
	return records
}

// ds returns the DS records of the key-signing keys. The digest is a flag of ldns-key2ds.
func (z *signedZone) ds(digest string) (lines string) {
	for pair := range slices.Chunk(z.keys, 2) {
		lines += z.tool("ldns-key2ds", "-n", digest, pair[0]+".key") + "\n"
	}
	return lines
}

func (z *signedZone) delegation() string { return z.apex + " NS ns.test.\n" + z.ds("-2") }

// question takes "NAME TYPE", with the name relative to the apex.
func (z *signedZone) question(text string) dns.Question {
	owner, rrType, _ := strings.Cut(text, " ")
	return dns.Question{Name: strings.TrimPrefix(owner+"."+z.apex, "@."), Qtype: dns.StringToType[rrType], Qclass: dns.ClassINET}
}

// selects matches a set and its signatures. The name "ANY" is every name.
func (z *signedZone) selects(text string) func(dns.RR) bool {
	q := z.question(text)
	return func(rr dns.RR) bool {
		sig, isSignature := rr.(*dns.RRSIG)
		return (strings.HasPrefix(text, "ANY ") || strings.EqualFold(rr.Header().Name, q.Name)) && (rr.Header().Rrtype == q.Qtype || isSignature && sig.TypeCovered == q.Qtype)
	}
}

func pick(records []dns.RR, wanted func(dns.RR) bool) (picked []dns.RR) {
	for _, rr := range records {
		if wanted(rr) {
			picked = append(picked, dns.Copy(rr))
		}
	}
	return picked
}

func (z *signedZone) set(text string) []dns.RR { return pick(z.records, z.selects(text)) }

func (z *signedZone) drop(unwanted func(dns.RR) bool) {
	before := len(z.records)
	if z.records = slices.DeleteFunc(z.records, unwanted); len(z.records) == before {
		z.t.Fatalf("%s has no such record to drop", z.apex)
	}
}

func (z *signedZone) replace(text string, with []dns.RR) {
	z.drop(z.selects(text))
	z.records = append(z.records, with...)
}

func isSignature(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG }

func (z *signedZone) stripSignature(text string) {
	z.drop(func(rr dns.RR) bool { return isSignature(rr) && z.selects(text)(rr) })
}

// forge gives a set other data, and leaves it its signatures.
func (z *signedZone) forge(text, data string) {
	z.replace(text, append(z.parse(text+" "+data), pick(z.set(text), isSignature)...))
}

// serveZones starts NSD.
func serveZones(t testing.TB, zones []*signedZone, prefix ...string) {
	t.Helper()
	files := map[string]string{}
	for _, z := range zones {
		var text strings.Builder
		for _, rr := range z.records {
			fmt.Fprintln(&text, rr)
		}
		files[z.apex] = text.String()
	}
	startNSDWithZones(t, files, prefix...)
}

// policyRecords lead to the world's policies for a zone, which nginx serves.
const policyRecords = "_mmm-udf._tcp SRV 0 0 443 policy\npolicy A 127.0.0.1\n"

// signAncestors returns the root and "test.", with a secure delegation to each child.
func signAncestors(t testing.TB, children ...*signedZone) (root, tld *signedZone) {
	body := "ns A 127.0.0.1\n"
	for _, child := range children {
		body += child.delegation()
	}
	tld = signZone(t, "test.", body, withNSEC3)
	return signZone(t, ".", tld.delegation()+"ns.test. A 127.0.0.1", recipe{algorithms: []string{"RSASHA256"}}), tld
}

// anchorOf returns the zone's DS as one line with no tabs.
func anchorOf(z *signedZone) string { return strings.Join(strings.Fields(z.ds("-2")), " ") }

func validatingConfig(t testing.TB, root *signedZone) string {
	return writeFile(t, t.TempDir(), "sin.toml", "dnssec = \"validate\"\ntrust_anchors = [%q]\n", anchorOf(root))
}

func publishAnchor(w World, z *signedZone) string {
	return w.PublishRules(strings.TrimSuffix(z.apex, "."), fmt.Sprintf(`"dns": {"anchors": [%q]}`, anchorOf(z)))
}

// signOutside has the zone's key sign a set that is not the zone's, which no tool would do.
func (z *signedZone) signOutside(set []dns.RR) []dns.RR {
	key, _ := z.parse(z.publicKey(z.keys[1]))[0].(*dns.DNSKEY)
	private, _ := Must(key.NewPrivateKey(string(Must(os.ReadFile(filepath.Join(z.dir, z.keys[1]+".private")))))).(crypto.Signer)
	now := uint32(time.Now().Unix())
	sig := &dns.RRSIG{Algorithm: key.Algorithm, KeyTag: key.KeyTag(), SignerName: z.apex, Inception: now - 3600, Expiration: now + 3600}
	NoError(z.t, sig.Sign(private, set))
	return append(set, sig)
}
