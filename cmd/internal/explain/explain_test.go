package explain

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestEachKindIsKnownAndNoSecretIsRepeated(t *testing.T) {
	const key = "EBP6-ZN2L-4ZYR-CCSY-ESBF-IYOZ-WBKQ"
	for text, want := range map[string]string{
		key:                                     "an encryption key",
		"udf://a.test/" + key:                   "published by a.test",
		"# mine\n" + key:                        "128 bits: strong",
		"MDDK-7N6A-727A-JZNO-STRX":              "a SHA-512 fingerprint",
		"a@b.test.mm--mddk-7n6a-727a-jzno-strx": "mandatory form",
		"nih:sha-256-32;53269057;b":             "32 bits: too weak",
		"cf:0:AA":                               "none as a signature",
	} {
		var page strings.Builder
		NoError(t, Must(Text(text)).Print(&page))
		Contains(t, page.String(), want)
		Lacks(t, page.String(), "ZN2L")
	}
	_, err := Text("hunter2.example\nswordfish")
	ErrorContains(t, err, "several lines")
	Lacks(t, fmt.Sprint(err), "hunter2", "swordfish")
}
