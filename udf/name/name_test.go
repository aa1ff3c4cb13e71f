package name_test

import (
	"fmt"
	"log"
	"math/rand/v2"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

const label = "mm--mb2gk-6duf5-ygyyl-jny5e-rwshz"

func expand(text string) string { return strings.ReplaceAll(text, "LABEL", label) }

func TestFormsPlainNamesAndSearch(t *testing.T) {
	for _, c := range []struct {
		text          string
		form          name.Form
		plain, search string
	}{
		{"www.Example.com.", name.Plain, "www.example.com", ""},
		{".", name.Plain, "", ""},
		{"xmm--a.example.com", name.Plain, "xmm--a.example.com", ""},
		{`a\.LABEL.example.com`, name.Plain, `a\046LABEL.example.com`, ""},
		{"www.LABEL.example.com", name.Compatible, "www.example.com", "[example.com]"},
		{strings.ToUpper("www." + label + ".a.example.co.uk."), name.Compatible, "www.a.example.co.uk", "[a.example.co.uk example.co.uk]"},
		{"www.example.com.LABEL", name.Mandatory, "www.example.com", "[www.example.com example.com]"},
		{"_443._tcp.www.example.test.LABEL", name.Mandatory, "_443._tcp.www.example.test", "[www.example.test example.test]"},
		{"*.example.com.LABEL", name.Mandatory, "*.example.com", "[example.com]"},
		{`\.\./.example.com.LABEL`, name.Mandatory, `\046\046\047.example.com`, "[example.com]"},
		{"user.github.io.LABEL", name.Mandatory, "user.github.io", "[user.github.io]"},
		{"a.example.LABEL.relay.example", name.Compatible, "a.example.relay.example", "[relay.example]"},
		{"a.LABEL.b.example.com.LABEL", name.Mandatory, "a.b.example.com", "[b.example.com example.com][a.b.example.com b.example.com example.com]"},
		{"example.com.LABEL.LABEL", name.Mandatory, "example.com", "[example.com][example.com]"},
		{"Bücher.LABEL.example", name.Compatible, "xn--bcher-kva.example", "[example]"},
		{"example\u3002com\uff0e\uff4d\uff4d" + label[2:], name.Mandatory, "example.com", "[example.com]"},
		{`example.com.\109` + label[1:], name.Mandatory, "example.com", "[example.com]"},
	} {
		n := Must(name.Parse(expand(c.text)))
		search := ""
		for _, l := range n.Labels() {
			NoError(t, l.Err)
			Equal(t, "fingerprint", l.Fingerprint.String(), "MB2G-K6DU-F5YG-YYLJ-NY5E-RWSH-Z")
			search += fmt.Sprint(l.SearchDomains())
		}
		Equal(t, c.text+" form", n.Form(), c.form)
		Equal(t, c.text+" plain", n.Plain(), expand(c.plain))
		Equal(t, c.text+" search", search, c.search)
	}
}

func TestALabelWithoutAFingerprintStaysInThePlainName(t *testing.T) {
	for _, text := range []string{
		"mm--site.example.app", "example.com.mm--", "example.com.mm--mb2gk-6duf0",
		"mm--ebp6-zn2l-4zyr-ccsy-esbf-iyoz-wbkq.example.com", // a key
	} {
		n := Must(name.Parse(text))
		Equal(t, "plain", n.Plain(), text)
		Equal(t, "has a fingerprint", n.HasFingerprint(), false)
		ErrorContains(t, n.Labels()[0].Err, "holds no fingerprint")
	}
	ErrorContains(t, Must(name.Parse(label)).Labels()[0].Err, "no name beside")
}

func TestTextThatIsNoName(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "empty",
		"a..b":                            "empty label",
		"a b.com":                         "not allowed",
		"a\n.com":                         "not allowed",
		`a\`:                              "escape",
		`a\256.com`:                       "escape",
		"\xff.com":                        "UTF-8",
		"a\u2488b.com":                    "international", // maps to "1."
		strings.Repeat("a", 64):           "the most is 63",
		strings.Repeat("abc.", 63) + "ab": "longer than 253",
	} {
		_, err := name.Parse(text)
		ErrorContains(t, err, want)
	}
}

func TestAddresses(t *testing.T) {
	for text, plain := range map[string]string{
		"Alice@LABEL.Example.com":      "Alice@example.com",
		"alice@example.com.LABEL.":     "alice@example.com",
		`"a@b \" c"@example.com.LABEL`: `"a@b \" c"@example.com`,
		"LABEL@example.com":            "LABEL@example.com",
		"zoë@bücher.example.LABEL":     "zoë@xn--bcher-kva.example",
	} {
		Equal(t, text, Must(name.ParseAddress(expand(text))).Plain(), expand(plain))
	}
	for text, want := range map[string]string{
		"example.com": `needs an "@"`, "@example.com": "nothing stands", "a@": "empty", "a@.": "not a host name",
		"a@b@example.com": "needs quotes", "a\r\nb@example.com": "control character", `"a"> "b"@example.com`: "unbalanced",
		`"a\"@example.com`: "unbalanced", "a@[127.0.0.1]": "not a host name",
	} {
		_, err := name.ParseAddress(text)
		ErrorContains(t, err, want)
	}
}

func TestNewAndParseAgree(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 300 {
		domain := strings.Repeat(fmt.Sprintf("h%d.", random.IntN(99)), random.IntN(5)) + "example.com"
		digest := udf.Hash(random.IntN(2)).Sum(fmt.Append(nil, random.Int())).Digest("a/b")
		precision := 100 + 20*random.IntN(21)
		form := []name.Form{name.Compatible, name.Mandatory}[random.IntN(2)]
		built := Must(name.New(domain, Must(digest.Truncate(precision)), form))
		parsed := Must(name.Parse(strings.ToUpper(built.String()) + "."))
		Equal(t, "form", parsed.Form(), form)
		Equal(t, "plain", parsed.Plain(), domain)
		Equal(t, "fingerprint", parsed.Labels()[0].Fingerprint, Must(digest.Truncate(min(precision, 240))))
	}
	_, err := name.New("example.com", Must(udf.Parse("MDDK-7N6A")), name.Mandatory)
	ErrorContains(t, err, "too short")
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"www.LABEL.example.com", `a\.b.\109m--x.LABEL.`, "ü.mm--.com"} {
		f.Add(expand(seed))
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, err := name.Parse(text)
		if err != nil || n.String() == "" {
			return
		}
		Equal(t, "parsed again", Must(name.Parse(n.String())).String(), n.String())
		if n.Plain() != "" && Must(name.Parse(n.Plain())).HasFingerprint() {
			t.Errorf("the plain name %q has a fingerprint", n.Plain())
		}
		for _, l := range n.Labels() {
			for _, domain := range l.SearchDomains() {
				Lacks(t, domain, "/", `\`, "..")
				Equal(t, domain+" is above "+n.Plain(), strings.HasSuffix("."+n.Plain(), "."+domain), true)
			}
		}
	})
}

func FuzzParseAddress(f *testing.F) {
	f.Add(expand(`"a b"@example.com.LABEL`))
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := name.ParseAddress(text); err == nil {
			Equal(t, "parsed again", Must(name.ParseAddress(address.String())).String(), address.String())
			Lacks(t, address.Plain(), "\r", "\n")
		}
	})
}

func ExampleParseAddress() {
	address, err := name.ParseAddress("alice@example.com.mm--mb2gk-6duf5-ygyyl-jny5e-rwshz")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(address.Domain.Form(), address.Plain(), address.Domain.Labels()[0].Fingerprint)
	// Output: mandatory alice@example.com MB2G-K6DU-F5YG-YYLJ-NY5E-RWSH-Z
}
