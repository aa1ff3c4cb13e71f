package policy_test

import (
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/ni"
)

const pinHex = "7f83b1657ff1fc53b92dc18148a1d65dfc2d4b1fa3d677284addd200126d9069"

func answer(owner string, rrType uint16, members ...string) string {
	var documents [][]byte
	for _, m := range members {
		documents = append(documents, Rules("example.test", m))
	}
	a, err := policy.Judge(policy.TypeRules, "example.test", time.Now(), documents...).Answer(owner, rrType)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("{%v %s %t}", a.Records, a.Next, a.NextExists)
}

func TestAnswersFromRecords(t *testing.T) {
	const records = `"dns": {"records": ["WWW.example.test. 60 A 192.0.2.1", "www.example.test 90 A 192.0.2.2", "www.example.test. A 192.0.2.1",
		"in.example.test. CNAME www.example.test.", "out.example.test. CNAME cdn.test.", "loop.example.test. CNAME loop.example.test."]}`
	const www = "www.example.test. 60 IN A 192.0.2.1 www.example.test. 60 IN A 192.0.2.2"
	for _, c := range []struct {
		owner  string
		rrType uint16
		want   string
	}{
		{"Www.example.test.", dns.TypeA, "{[" + www + "]  false}"},
		{"www.example.test", dns.TypeAAAA, "{[]  false}"},
		{"www.example.test", dns.TypeHTTPS, "{[]  false}"},
		{"www.example.test", dns.TypeCNAME, "{[]  false}"},
		{"www.example.test", dns.TypeTXT, "{[] www.example.test true}"},
		{"other.example.test", dns.TypeA, "{[] other.example.test false}"},
		{"in.example.test", dns.TypeA, "{[in.example.test. 300 IN CNAME www.example.test. " + www + "]  false}"},
		{"out.example.test", dns.TypeA, "{[out.example.test. 300 IN CNAME cdn.test.] cdn.test false}"},
		{"loop.example.test", dns.TypeA, "the policy has a chain of more than 8 CNAMEs"},
	} {
		Equal(t, c.owner+" "+dns.Type(c.rrType).String(), answer(c.owner, c.rrType, records), c.want)
	}
}

func TestTLSRulesAreAnsweredAsTLSA(t *testing.T) {
	const owner = "_443._tcp.www.example.test"
	root := Must(sandbox.NewIdentity("Test Root", nil)).Certificate.Raw
	pinned := fmt.Sprintf(`"tls": {"pins": [%q], "roots": [%q]}`, pin, b64(root))
	Equal(t, "pin and root", answer(owner, dns.TypeTLSA, pinned),
		fmt.Sprintf("{[%[1]s. 300 IN TLSA 3 1 1 %s %[1]s. 300 IN TLSA 2 0 1 %[3]x]  false}", owner, pinHex, sha256.Sum256(root)))
	Equal(t, "another type there", answer(owner, dns.TypeA, pinned), "{[]  false}")
	Equal(t, "UDP", answer("_443._udp.example.test", dns.TypeTLSA, pinned), "{[] _443._udp.example.test false}")
	Equal(t, "outside the domains", answer("_443._tcp.bank.test", dns.TypeTLSA, pinned), "{[] _443._tcp.bank.test false}")
	Equal(t, "public CAs", answer(owner, dns.TypeTLSA, `"tls": {}`), "{[] "+owner+" false}")
	Contains(t, answer(owner, dns.TypeTLSA, fmt.Sprintf(`"tls": {"pins": [%q]}`, Must(ni.Sum("sha3-256", nil)))), "cannot carry")
}

func TestSeveralPoliciesKeepOnlyWhatAllAllow(t *testing.T) {
	const owner = "_25._tcp.example.test"
	other := Must(ni.Sum(ni.SHA256, nil))
	both, first, second := fmt.Sprintf(`"tls": {"pins": [%q, %q]}`, pin, other), fmt.Sprintf(`"tls": {"pins": [%q]}`, pin), fmt.Sprintf(`"tls": {"pins": [%q]}`, other)
	want := "{[" + owner + ". 300 IN TLSA 3 1 1 " + pinHex + "]  false}"
	Equal(t, "overlap", answer(owner, dns.TypeTLSA, first, both), want)
	Equal(t, "one is silent", answer(owner, dns.TypeTLSA, first, ""), want)
	Contains(t, answer(owner, dns.TypeTLSA, first, second), "no TLSA record", "in common")
}
