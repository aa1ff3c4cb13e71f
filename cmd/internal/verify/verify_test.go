package verify_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/strongname/strongname/cmd/internal/verify"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
	"github.com/strongname/strongname/udf/ni"
)

func TestAnEditIsNamedOnlyInASmallFileAndNeverPasses(t *testing.T) {
	for size, named := range map[int]bool{4 * policy.MaxDocumentSize: true, 4*policy.MaxDocumentSize + 1: false} {
		original := strings.Repeat("x", size-1)
		fingerprint := verify.Fingerprint{UDF: udf.SHA2.Sum([]byte(original)).Digest("text/plain"), Types: []string{"a/b", "text/plain"}}
		hashName := Must(ni.Sum(ni.SHA256, []byte(original)))

		_, matched, err := fingerprint.Read(strings.NewReader(original))
		NoError(t, errors.Join(err, verify.HashName(hashName, strings.NewReader(original))))
		Equal(t, "type", matched, "text/plain")

		_, _, udfErr := fingerprint.Read(strings.NewReader(original + "\n"))
		for mismatch, err := range map[error]error{udf.ErrMismatch: udfErr, ni.ErrMismatch: verify.HashName(hashName, strings.NewReader(original+"\n"))} {
			Equal(t, "a mismatch", errors.Is(err, mismatch), true)
			Equal(t, fmt.Sprint("the edit is named at ", size), strings.Contains(fmt.Sprint(err), "editor"), named)
		}
	}
}

func TestAPolicyMustMatchALabel(t *testing.T) {
	rules := []byte(`{"version": 1, "domains": ["a.test"]}`)
	strong := Must(name.New("a.test", Fingerprint(rules, 240), name.Mandatory))
	document, domain, err := verify.Policy(strong, rules)
	NoError(t, err)
	Equal(t, "what is stored", fmt.Sprint(document.Type(), " ", domain), string(policy.TypeRules)+" a.test")
	_, _, err = verify.Policy(strong, bytes.Replace(rules, []byte("a.test"), []byte("b.test"), 1))
	Equal(t, "other rules", err, udf.ErrMismatch)
	_, _, err = verify.Policy(Must(name.Parse("a.test."+name.Prefix+Fingerprint(rules, 240).String()[:9])), rules)
	Equal(t, "a short label is weak", errors.Is(err, udf.ErrWeak), true)
}
