package udflist_test

import (
	"fmt"
	"testing"

	"github.com/strongname/strongname/cmd/internal/udflist"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

func TestListsAsPeopleWriteThem(t *testing.T) {
	for _, text := range []string{
		"SAQD-SEKQ-Z\nSAQR-ENPK-J\n",
		"# mine\r\n\r\n  saqd-sekq-z\t\r\nsaqrenpkj\r\n# end",
		"SAQD-SEKQ-Z\rSAQR-ENPK-J",
		"SAQD-SEKQ-Z SAQR-ENPK-J",
		`"SAQD-SEKQ-Z"; <udf:SAQR-ENPK-J>,`,
		"SAQD SEKQ Z\nSAQR\u00a0ENPK\u00a0J",
		"SAQD–SEKQ\u2011Z\u200b\n\ufeffSAQR-\n  ENPK-J-",
	} {
		Equal(t, text, fmt.Sprint(Must(udflist.Parse(text))), "[udf:SAQD-SEKQ-Z udf:SAQR-ENPK-J]")
	}
	Equal(t, "query", fmt.Sprint(Must(udflist.Parse("udf://a.test/SAQD?a,b;c"))), "[udf://a.test/SAQD?a,b;c]")
}

func TestErrorsNameTheLine(t *testing.T) {
	for text, want := range map[string]string{"SAQD\n\nSAQR-1": "line 3: character 6", "# nothing\n \n#": "empty", "http://a.test/SAQD": "udf:"} {
		_, err := udflist.Parse(text)
		ErrorContains(t, err, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("# a\nSAQD SEKQ, udf://a.test/SAQR-\nENPK")
	f.Fuzz(func(t *testing.T, text string) {
		uris, err := udflist.Parse(text)
		Equal(t, "either values or an error", len(uris) > 0, err == nil)
		for _, uri := range uris {
			Equal(t, "value", Must(udflist.Parse(uri.Value.String()))[0].Value, uri.Value)
		}
	})
}

func TestTrimPrefix(t *testing.T) {
	for _, text := range []string{"MM--mddk-7n6a", " udf:MDDK7N6A\n"} {
		Equal(t, text, Must(udf.Parse(udflist.TrimPrefix(text))).String(), "MDDK-7N6A")
	}
}
