package locator_test

import (
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/locator"
)

func TestURIsAreReadInAnyCaseAndWrittenInOne(t *testing.T) {
	for text, want := range map[string]string{
		"udf:MB5S-R4AJ-3FBT-7NHO-T26Z-2E6Y-WFH4":                  "udf:MB5S-R4AJ-3FBT-7NHO-T26Z-2E6Y-WFH4",
		"UDF://EXAMPLE.COM/EADA-YKC5-WSUK-AACN-WRRO-MJOQ-PVSK-SM": "udf://example.com/" + value.String(),
		"udf://bücher.example./mb5sr4aj?a=/B#c?D":                 "udf://xn--bcher-kva.example/MB5S-R4AJ?a=/B#c?D",
		"udf:mb5s#x": "udf:MB5S#x",
	} {
		Equal(t, text, Must(locator.ParseURI(text)).String(), want)
	}
}

func TestBadURIsAreRefusedWithoutBeingRepeated(t *testing.T) {
	for text, want := range map[string]string{
		"https://example.com/KEY":           `begin with "udf:"`,
		"udf://KEY":                         "lacks a host",
		"udf:///KEY":                        "lacks a host",
		"udf://192.0.2.1/KEY":               "no IP address",
		"udf://[2001:db8::1]/KEY":           "no IP address",
		"udf://example.com:443/KEY":         "no IP address, user or port",
		"udf://KEY@example.com/KEY":         "no IP address, user or port",
		"udf://example.com/KEY/more":        "'/', is not allowed",
		"udf://example.com/":                "too short",
		"udf:KEY0":                          "mistyped O",
		"udf:KEY?\x1b":                      "needs a % escape",
		"udf:" + strings.Repeat("KEY", 500): "at most 16 KiB",
	} {
		_, err := locator.ParseURI(strings.ReplaceAll(text, "KEY", value.String()))
		if ErrorContains(t, err, want); err != nil {
			Lacks(t, strings.ToUpper(err.Error()), "YKC5")
		}
	}
}

func FuzzParseURI(f *testing.F) {
	f.Add("udf://example.com/" + value.String() + "?a#b")
	f.Add("UDF:mb5s")
	f.Fuzz(func(t *testing.T, text string) {
		if uri, err := locator.ParseURI(text); err == nil && len(text) < 8<<10 {
			Equal(t, "read again", Must(locator.ParseURI(uri.String())), uri)
		}
	})
}
