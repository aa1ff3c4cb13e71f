package policy_test

import (
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
)

func TestAPolicyWhoseDKIMKeyCanPassNothingOpensAndSaysSo(t *testing.T) {
	demands := func(tag string) string {
		text := `{"version": 1, "domains": ["a.test"], "mail": {"dkim": {"s1": "` + tag + `; k=ed25519; p=11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo="}}}`
		return strings.Join(Must(policy.Parse(policy.TypeRules, udf.SHA2, []byte(text))).Demands(), "\n")
	}
	Contains(t, demands("h=sha1"), "no signature can pass", "sha256")
	Lacks(t, demands("h=sha256"), "no signature can pass")
}
