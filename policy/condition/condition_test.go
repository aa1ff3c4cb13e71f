package condition

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

const (
	emptyHash = "47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU"

	draftCondition   = "cc:4:20:7Bcrk61eVjv0kyxw4SRQNMNUZ-8u_U1k6_gZaDRn4r8:96"
	draftFulfillment = "cf:4:7Bcrk61eVjv0kyxw4SRQNMNUZ-8u_U1k6_gZaDRn4r-2IpH62UMvjymLnEpIldvik_b_2hpo2t8Mze9fR6DHISpf6jzal6P0wD6p8uisHOyGpR1FISer26CdG28zHAcK"
	draftMessage     = "Hello World! Conditions are here!"
)

var (
	hello  = []byte("hello")
	rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return Must(rsa.GenerateKey(rand.Reader, 2048)) })
)

func edKey(n byte) ed25519.PrivateKey { return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, 32)) }
func signed(n byte) Fulfillment       { return Must(Sign(edKey(n), hello)) }

func errorOf[T any](_ T, err error) error { return err }

func wantError(t *testing.T, got, want error, parts ...string) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v %q", got, want, parts)
	} else if got != nil {
		Contains(t, got.Error(), parts...)
	}
}

func verify(condition, fulfillment, message string) error {
	c, err := Parse(condition)
	if err != nil {
		return err
	}
	f, err := ParseFulfillment(fulfillment)
	if err != nil {
		return err
	}
	return c.Verify(f, []byte(message))
}

func TestTheExamplesOfTheDraft(t *testing.T) {
	NoError(t, verify(draftCondition, draftFulfillment, draftMessage))
	wantError(t, verify(draftCondition, draftFulfillment, ""), ErrSignature, "7Bcrk61e")

	// The draft's preimage pair does not belong together.
	NoError(t, verify("cc:0:3:bjQLnP-zepicpUTmu3gKLHiQHT-zNzh2hRGjBhevoB0:1", "cf:0:AA", ""))
	wantError(t, verify("cc:0:3:"+emptyHash+":2", "cf:0:AA", ""), ErrMismatch)
}

func TestAThresholdHasTheBytesOfTheReferenceLibrary(t *testing.T) {
	empty := Must(FulfillPreimage(nil))
	f := Must(FulfillThreshold(1, Unweighted(empty.Condition()), empty))
	Equal(t, "fulfillment", f.String(), "cf:2:AQEBAQEBAwAAAAA")
	Equal(t, "condition", f.Condition().String(), "cc:2:b:x07W1xU1_oBcV9zUheOzspx6Beq8vgy0vYgBVifNV1Q:10")
}

func TestEveryFieldOfTheConditionMustMatch(t *testing.T) {
	NoError(t, verify("cc:0:3:"+emptyHash+":0", "cf:0:", "anything"))
	for _, c := range []string{"cc:1:3:" + emptyHash + ":0", "cc:0:1:" + emptyHash + ":0", "cc:0:3:5" + emptyHash[1:] + ":0", "cc:0:3:" + emptyHash + ":1"} {
		wantError(t, verify(c, "cf:0:", ""), ErrMismatch)
	}
}

func TestThePreimageBitShowsThroughEveryLevel(t *testing.T) {
	lock := Must(FromPrefix(hello, Must(FulfillPreimage(hello)).Condition()))
	c := Must(FromThreshold(1, Unweighted(signed(1).Condition(), lock)))
	Equal(t, "features", c.Features().String(), "SHA-256, preimage, prefix, threshold, Ed25519")
	Equal(t, "with a preimage", c.Features().Has(FeaturePreimage), true)
	Equal(t, "without", signed(1).Condition().Features().Has(FeaturePreimage), false)
}

func TestRefusedStrings(t *testing.T) {
	for text, cause := range map[string]string{
		"cc:0:3:" + emptyHash:                 "5 fields",
		"CC:0:3:" + emptyHash + ":0":          `exactly "cc:"`,
		"cc:00:3:" + emptyHash + ":0":         `type "00"`,
		"cc:10000:3:" + emptyHash + ":0":      "16 bits",
		"cc:0:2B:" + emptyHash + ":0":         "lower-case hex",
		"cc:0:0:" + emptyHash + ":0":          "bitmask is zero",
		"cc:0:3:" + emptyHash + ":+1":         "maximum length",
		"cc:0:3:" + emptyHash + "\n:0":        `character 44 of the fingerprint, '\n'`,
		"cc:0:3:" + emptyHash[:42] + "V:0":    "last character",
		"cc:0:3:" + emptyHash[:40] + ":0":     "30 bytes",
		"ni:///sha-256;" + emptyHash + "?fpt": "later",
		"cf:0:":                               "this is a fulfillment",
	} {
		wantError(t, errorOf(Parse(text)), ErrMalformed, cause)
	}
	for _, text := range []string{"cc:5:3::0", "cc:0:43:" + emptyHash + ":0", "cc:0:3:" + emptyHash + ":65536"} {
		wantError(t, verify(text, "cf:0:", ""), ErrUnsupported)
	}
	wantError(t, errorOf(ParseFulfillment("cf:5:")), ErrUnsupported)
}

func TestRefusedBytes(t *testing.T) {
	rsaPayload := func(modulus, signature string) string {
		return "\x00\x03" + string(encodeOctets(slices.Concat(encodeOctets([]byte(modulus)), encodeOctets([]byte(signature)))))
	}
	high, low := strings.Repeat("\xff", 128), strings.Repeat("\x01", 128)
	for data, cause := range map[string]string{
		"\x00":                         "type is cut short",
		"\x00\x00\x00\x00":             "spare bytes",
		"\x00\x00\x81\x01a":            "shortest form",
		"\x00\x00\x82\x00\x80" + low:   "shortest form",
		"\x00\x00\x84\xff\xff\xff\xff": "payload is cut short",
		"\x00\x04\x01a":                "96 bytes",
		"\x00\x02\x03\x02\x00\x01":     "threshold is not a number",

		"\x00\x02\x06\x05\x01\x00\x00\x00\x01":         "more than 32 bits",
		"\x00\x02\x07\x01\x01\x04\x80\x00\x00\x00":     "weight is cut short",
		"\x00\x02\x08\x01\x01\x01\x01\x01\x01\x00\x00": "either",

		rsaPayload(high[1:], low[1:]): "127 bytes",
		rsaPayload("\x00"+high, low):  "starts with a zero",
		rsaPayload(high, low[1:]):     "signature has 127 bytes",
		rsaPayload(high, high):        "not below",
	} {
		wantError(t, errorOf(ParseBinaryFulfillment([]byte(data))), ErrMalformed, cause)
	}
}

func TestRSATakesOnlyItsOwnPadding(t *testing.T) {
	c, f := Must(FromKey(rsaKey().Public())), Must(Sign(rsaKey(), hello))
	NoError(t, c.Verify(f, hello))
	wantError(t, c.Verify(f, nil), ErrSignature)

	digest := sha256.Sum256(hello)
	for _, options := range []crypto.SignerOpts{crypto.SHA256, &rsa.PSSOptions{SaltLength: 20, Hash: crypto.SHA256}} {
		signature := Must(rsaKey().Sign(rand.Reader, digest[:], options))
		wantError(t, errorOf(Sign(cannedSigner{rsaKey().Public(), signature}, hello)), ErrSignature, "signer's work")
	}
}

func TestKeysThatTheFormatCannotHold(t *testing.T) {
	for cause, key := range map[string]crypto.PublicKey{
		"ECDSA":         Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)).Public(),
		"neither":       nil,
		"exponent is 3": &rsa.PublicKey{N: rsaKey().N, E: 3},
		"1023 bits":     &rsa.PublicKey{N: new(big.Int).Rsh(rsaKey().N, 1025), E: 65537},
		"4097 bits":     &rsa.PublicKey{N: new(big.Int).Lsh(rsaKey().N, 2049), E: 65537},
	} {
		wantError(t, errorOf(FromKey(key)), ErrUnsupported, cause)
	}
	wantError(t, errorOf(FromKey(ed25519.PublicKey("short"))), ErrMalformed)
}

func TestTheInnermostPrefixIsSignedFirst(t *testing.T) {
	for _, key := range []crypto.Signer{edKey(1), rsaKey()} {
		c := Must(FromPrefix([]byte("outer "), Must(FromPrefix([]byte("inner "), Must(FromKey(key.Public()))))))
		for text, want := range map[string]error{"inner outer hello": nil, "outer inner hello": ErrSignature, "hello": ErrSignature} {
			inner := Must(FulfillPrefix([]byte("inner "), Must(Sign(key, []byte(text)))))
			wantError(t, c.Verify(Must(FulfillPrefix([]byte("outer "), inner)), hello), want)
		}
	}
}

func TestZeroValuesProveNothing(t *testing.T) {
	wantError(t, Condition{}.Verify(Fulfillment{}, nil), ErrMalformed)
	wantError(t, signed(1).Condition().Verify(Fulfillment{}, hello), ErrMalformed)
	wantError(t, errorOf(FulfillPrefix(hello, Fulfillment{})), ErrMalformed)
	wantError(t, errorOf(FromPrefix(hello, Condition{})), ErrMalformed)
	wantError(t, errorOf(FromThreshold(1, Unweighted(Condition{}))), ErrMalformed)
}

func TestAFulfillmentDoesNotShareItsInput(t *testing.T) {
	data := signed(1).Binary()
	f := Must(ParseBinaryFulfillment(data))
	clear(data)
	NoError(t, f.Condition().Verify(f, hello))
}
