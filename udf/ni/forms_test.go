package ni_test

import (
	"encoding/hex"
	"errors"
	"math/rand"
	"strings"
	"testing"
	"testing/iotest"
	"testing/quick"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/ni"
)

// The key of RFC 6920, as figure 10 names it.
const (
	keyDigest = "UyaQV-Ev4rdLoHyJJWCi11OHfrYv9E1aGQAlMO2X_-Q"
	keyNIH    = "nih:sha-256-120;5326-9057-e12f-e2b7-4ba0-7c89-2560-a2;f"
)

func TestTheFormsOfFigure10(t *testing.T) {
	full := Must(ni.Parse("ni:///sha-256;" + keyDigest))
	for _, text := range []string{"sha-256;" + keyDigest, "http://example.com/.well-known/ni/sha-256/" + keyDigest, full.NIH()} {
		Equal(t, text, Must(ni.ParseAny(text)).Equal(full), true)
		_, err := ni.Parse(text)
		Equal(t, "Parse takes only URIs", errors.Is(err, ni.ErrSyntax), true)
	}
	short := Must(ni.ParseAny("nih:3;532690-57e12f-e2b74b-a07c89-2560a2;f"))
	Equal(t, "nih", short.NIH(), keyNIH)
	Equal(t, "binary", hex.EncodeToString(Must(short.Binary())), "0353269057e12fe2b74ba07c892560a2")
	Equal(t, "reserved bits", Must(ni.ParseBinary(append([]byte{0xc3}, short.Digest()...))), short)
	Equal(t, "numeric", Must(Must(ni.ParseAny("nih:sha-256-32;53269057;b")).NumericNIH()), "nih:6;5326-9057;b")
}

func TestMistakesAreNamed(t *testing.T) {
	for text, cause := range map[string]string{
		"nih:6;5326-9057;c":     "wrong check digit",
		"nih:6;3526-9057;b":     "two are swapped",
		"nih:6;5326-9o57;b":     "character 7 of the digest, 'o'",
		"nih:6;5326-905F":       "'F', is not lower-case hex",
		"nih:6;5326-9057;B":     `check digit "B"`,
		"nih:6;5326-957;b":      "8 hex digits, not 7",
		"nih:0;5326-9057;b":     "suite ID 0",
		"nih:06;5326-9057;b":    "unknown hash algorithm",
		"ni:///sha-256-32;f4O–": "character 4 of the digest, '–'",
		"ni:///6;f4OxZQ":        "unknown hash algorithm",

		"ni://a b/sha-256-32;f4OxZQ":     "character 2 of the authority",
		"ni:///sha-256-32;f4OxZQ?a=b#c":  "character 4 of the query",
		"https://a.test/ni/sha-256/f4Ox": "/.well-known/ni/",
	} {
		_, err := ni.ParseAny(text)
		ErrorContains(t, err, cause)
	}
}

func TestTheCheckDigitCatchesEveryWrongDigit(t *testing.T) {
	for i := strings.Index(keyNIH, ";"); i < len(keyNIH); i++ {
		for _, digit := range "0123456789abcdef" {
			if byte(digit) != keyNIH[i] && keyNIH[i] != '-' && keyNIH[i] != ';' {
				_, err := ni.ParseAny(keyNIH[:i] + string(digit) + keyNIH[i+1:])
				ErrorContains(t, err, "wrong check digit")
			}
		}
	}
}

func TestKangarooTwelve(t *testing.T) {
	const ofNothing = "1ac2d450fc3b4205d19da7bfca1b37513c0803577ac7167f06fe2ce1f0ef39e5"
	short, long := Must(ni.Sum("k12-256", nil)), Must(ni.Sum("k12-512", nil))
	Equal(t, "256 bits", hex.EncodeToString(short.Digest()), ofNothing)
	Equal(t, "512 bits", hex.EncodeToString(long.Digest()[:32]), ofNothing)
	Equal(t, "truncated", short.Algorithm().Truncated(), false)
	_, err := short.Binary()
	ErrorContains(t, err, "no suite ID")
}

func TestAReadErrorGivesNoName(t *testing.T) {
	for _, algorithm := range ni.Algorithms() {
		_, err := ni.SumReader(algorithm, iotest.ErrReader(errors.New("bad disk")))
		ErrorContains(t, err, "bad disk")
	}
}

func TestParams(t *testing.T) {
	n := Must(ni.Parse("ni:///sha-256-32;f4OxZQ?%63t=application/ld+json&x=a%26b&x=2"))
	Equal(t, "decoded", n.Params().Encode(), "ct=application%2Fld%2Bjson&x=a%26b&x=2")
	Equal(t, "replaced", n.WithParam("ct", "text/plain; a").String(), "ni:///sha-256-32;f4OxZQ?x=a%26b&x=2&ct=text/plain%3B%20a")
	Equal(t, "removed", n.WithParam("ct", "").WithParam("x", "").String(), "ni:///sha-256-32;f4OxZQ")
}

func TestEveryFormReadsBack(t *testing.T) {
	NoError(t, quick.Check(func(pick uint8, data []byte, key, value string) bool {
		algorithm := ni.Algorithms()[int(pick)%len(ni.Algorithms())]
		bare := Must(ni.Sum(algorithm, data))
		n := Must(bare.WithAuthority("[2001:db8::1]:8443")).WithParam(key, value)
		if binary, err := n.Binary(); err == nil && (Must(ni.ParseBinary(binary)) != bare || Must(ni.ParseAny(Must(n.NumericNIH()))) != bare) {
			return false
		}
		return Must(ni.Parse(n.String())) == n && Must(ni.ParseAny(Must(n.WellKnownURL("https")))) == n &&
			Must(ni.ParseAny(n.NIH())) == bare && Must(ni.ParseAny(n.Segment())) == bare &&
			n.Params().Get(key) == value && n.Matches(data) && 8*len(n.Digest()) == algorithm.Bits()
	}, &quick.Config{MaxCount: 500, Rand: rand.New(rand.NewSource(1))}))
}

func FuzzParse(f *testing.F) {
	f.Add("ni://example.com:8443/sha-256;" + helloDigest + "?ct=text%2Fplain")
	f.Add("https://example.com/.well-known/ni/sha-256-32/f4OxZQ?a")
	f.Add("sha-256-32;f4OxZQ")
	f.Add(keyNIH)
	f.Add("\x06abcd")
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := ni.ParseAny(text); err == nil {
			Equal(t, "parsed again", Must(ni.Parse(n.String())), n)
			Equal(t, "read aloud", Must(ni.ParseAny(n.NIH())).Equal(n), true)
		}
		if n, err := ni.ParseBinary([]byte(text)); err == nil {
			Equal(t, "digest", string(Must(n.Binary())[1:]), text[1:])
		}
	})
}
