package locator_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// Links are printed on paper, so what an earlier release sealed must still open.
const sealedV1 = `{"DareEnvelope":[{"ContentMetaData":"eyJjdHkiOiJ0ZXh0L3BsYWluIn0","Salt":"Xj_rsr_PVo8yh19vHbas9Q","enc":"A256CBC","recipients":[{"kid":"EBQH-4RI7-AX2I-M6FD-WHRQ-BOPA-MVPY","wmk":"Wk8SoArocRBG0uSzaZLa4Zp9m9X9WmUS0hse8YKL60sNE3huqsl8Xg"}]},"nSUZiMdr4PaO4baREZ1fYAGSpmY2n5kf0-v7CktIbTE",{"UdfAuthenticator":"AA2B-RIIP-ZXRV-RLAG-CLEV-RHFU-TKKD-R7KE-5H66-5AUK-4LD6-ZK32-3GKZ"}]}`

var lenient = locator.OpenOptions{AllowUnauthenticated: true}

func seal(data string) string {
	return string(Must(locator.Seal(value, locator.Content{Data: []byte(data), Type: "text/plain"})))
}

func open(envelope string, options locator.OpenOptions) (locator.Content, error) {
	return locator.Open(value, []byte(envelope), options)
}

func replace(envelope, pattern, with string) string {
	return regexp.MustCompile(pattern).ReplaceAllString(envelope, with)
}

var withoutTrailer = replace(sealedV1, `,\{"UdfAuthenticator".*?\}`, "")

func TestContentOfEveryLengthComesBack(t *testing.T) {
	for size := range 50 {
		data := strings.Repeat("\x01", size)
		got := Must(open(seal(data), locator.OpenOptions{}))
		Equal(t, "data", string(got.Data), data)
		Equal(t, "type", got.Type, "text/plain")
	}
	first, second := seal(content), seal(content)
	Equal(t, "two envelopes are the same", first == second, false)
	Lacks(t, seal(content), "YKC5", content, base64.RawURLEncoding.EncodeToString([]byte(content))[:16])
}

func TestAnEnvelopeOpensHoweverItWasSaved(t *testing.T) {
	var parsed map[string]any
	NoError(t, json.Unmarshal([]byte(sealedV1), &parsed))
	indented := string(Must(json.MarshalIndent(parsed, "", "\t")))
	for what, envelope := range map[string]string{
		"as written": sealedV1,
		"CRLF":       "\ufeff" + strings.ReplaceAll(indented, "\n", "\r\n"),
		"UTF-16":     Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(indented)),
		"bare":       " " + string(Must(json.Marshal(parsed["DareEnvelope"]))),
		"folded":     replace(sealedV1, `\},"(.{10})`, "},\"$1\n  "),
		"reordered":  replace(sealedV1, `\{("ContentMetaData":".*?"),("Salt":".*?")`, "{$2,$1"),
	} {
		got, err := open(envelope, locator.OpenOptions{})
		NoError(t, err)
		Equal(t, what, string(got.Data), content)
	}
}

func TestChangesAreCaughtEvenWhenLenient(t *testing.T) {
	otherTrailer := regexp.MustCompile(`"UdfAuthenticator":".*?"`).FindString(seal(content))
	for what, envelope := range map[string]string{
		"payload":           replace(sealedV1, `\},"....`, `},"AAAA`),
		"padding":           replace(sealedV1, `....",\{"Udf`, `AAAA",{"Udf`),
		"salt":              replace(sealedV1, `"Salt":"....`, `"Salt":"AAAA`),
		"type removed":      replace(sealedV1, `"ContentMetaData":".*?",`, ""),
		"member added":      replace(sealedV1, `"enc"`, `"x":1,"enc"`),
		"another's trailer": replace(sealedV1, `"UdfAuthenticator":".*?"`, otherTrailer),
		"truncated":         replace(sealedV1, `-[A-Z2-7]{4}"\}\]\}$`, `"}]}`),
	} {
		for _, options := range []locator.OpenOptions{{}, lenient} {
			_, err := open(envelope, options)
			Equal(t, what, err, locator.ErrAltered)
		}
	}
}

func TestAnEnvelopeWithNoAuthenticatorNeedsPermission(t *testing.T) {
	for _, envelope := range []string{withoutTrailer, strings.Replace(sealedV1, "UdfAuthenticator", "PayloadDigest", 1)} {
		_, err := open(envelope, locator.OpenOptions{})
		Equal(t, "by default", err, locator.ErrUnauthenticated)
		Equal(t, "allowed", string(Must(open(envelope, lenient)).Data), content)
	}
}

func TestBadEnvelopesGetAnErrorThatNamesTheCause(t *testing.T) {
	plain := withoutTrailer
	for _, c := range [][2]string{
		{"", "empty or cut short"},
		{sealedV1[:100], "cut short"},
		{"%PDF-1.7", "not JSON"},
		{`{"version": 1}`, "not a list"},
		{`[{}]`, "not a list"},
		{`[{},"",{},4]`, "not a list"},
		{`[{},"*"]`, "payload is not base64url"},
		{`[{},"",7]`, "trailer is malformed"},
		{replace(plain, `"enc"`, `"enc":"A256GCM","enc"`), "header is malformed"},
		{replace(plain, `"enc"`, `"x":"`+strings.Repeat("x", 64<<10)+`","enc"`), "larger than 64 KiB"},
		{replace(plain, "A256CBC", "A256GCM"), `cipher is "A256GCM"`},
		{replace(plain, `"Salt":"....`, `"Salt":"`), "salt is shorter"},
		{replace(plain, `"wmk"`, `"epk":{},"wmk"`), "key does not open"},
		{replace(plain, `"wmk":".*?"`, `"wmk":""`), "key does not open"},
		{replace(plain, `\},"....`, `},"`), "payload is damaged"},
		{replace(plain, `\},".*"`, `},""`), "payload is damaged"},
		{replace(plain, `...."\]`, `AAAA"]`), "payload is damaged"},
		{string(make([]byte, locator.MaxEnvelopeSize+1)), "larger than 96 MiB"},
	} {
		_, err := open(c[0], lenient)
		ErrorContains(t, err, c[1])
	}
	_, err := locator.Open(Must(udf.NewKey(128)), []byte(sealedV1), lenient)
	Equal(t, "another key", errors.Is(err, locator.ErrWrongKey), true)
}

func TestSealRefuses(t *testing.T) {
	_, err := locator.Seal(Must(udf.Parse("EADA-YKC5-WSUK-AACN-WRRO-MJOQ")), locator.Content{})
	ErrorContains(t, err, "too short")
	_, err = locator.Seal(Must(udf.NewNonce(128)), locator.Content{})
	ErrorContains(t, err, `not "key"`)
	_, err = locator.Seal(value, locator.Content{Data: make([]byte, locator.MaxContentSize+1)})
	ErrorContains(t, err, "larger than 64 MiB")
}

func opensToNothingElse(t *testing.T, envelope []byte) {
	if got, err := locator.Open(value, envelope, locator.OpenOptions{}); err == nil && (string(got.Data) != content || got.Type != "text/plain") {
		t.Errorf("%s opens to %q", envelope, got)
	}
	_, _ = locator.Open(value, envelope, lenient) // it may give anything, but must return
}

func TestNoChangedBitGivesOtherContent(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 1))
	for i := range len(sealedV1) {
		changed := []byte(sealedV1)
		changed[i] ^= 1 << random.IntN(7)
		opensToNothingElse(t, changed)
	}
}

func FuzzOpen(f *testing.F) {
	f.Add([]byte(sealedV1))
	f.Add([]byte(withoutTrailer))
	f.Fuzz(opensToNothingElse)
}
