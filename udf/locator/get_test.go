package locator_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/web"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

func get(t *testing.T, value udf.UDF, options locator.GetOptions, handlers ...http.HandlerFunc) (locator.Result, error) {
	t.Helper()
	return clientFor(t, handlers...).Get(t.Context(), locator.URI{Host: "example.test", Value: value}, options)
}

func TestGetMakesTheCheckThatSuitsTheValue(t *testing.T) {
	hashed := udf.SHA3.Sum([]byte(content))
	digest, authenticator := hashed.Digest("text/plain"), Must(hashed.Authenticator("text/plain", "key"))
	right, wrong := serving("Text/Plain; charset=utf-8", content), serving("text/plain", "other")
	for _, c := range []struct {
		value   udf.UDF
		options locator.GetOptions
		server  http.HandlerFunc
		wantErr string
	}{
		{digest, locator.GetOptions{}, right, ""},
		{digest, locator.GetOptions{ContentType: "text/plain"}, serving("a/b", content), ""},
		{digest, locator.GetOptions{ContentType: "a/b"}, right, `does not match the fingerprint as "a/b"`},
		{digest, locator.GetOptions{}, wrong, "does not match"},
		{Must(digest.Truncate(80)), locator.GetOptions{}, right, "too short"},
		{authenticator, locator.GetOptions{Key: "key"}, right, ""},
		{authenticator, locator.GetOptions{Key: "key"}, wrong, "does not match"},
		{authenticator, locator.GetOptions{}, right, "without its key"},
		{Must(udf.NewNonce(128)), locator.GetOptions{}, right, ""},
		{value, locator.GetOptions{}, serving("a/b", sealedV1), ""},
		{value, locator.GetOptions{}, right, "not a DARE envelope"},
		{value, locator.GetOptions{OpenOptions: lenient}, serving("", withoutTrailer), ""},
		{Must(udf.Split(Must(udf.NewKey(128)), 2, 2))[0], locator.GetOptions{}, right, "until the key is recovered"},
		{Must(udf.NewSeed(udf.Ed25519, udf.AnyUse, 128)), locator.GetOptions{}, right, "locates no content"},
	} {
		result, err := get(t, c.value, c.options, c.server)
		if c.wantErr != "" {
			ErrorContains(t, err, c.wantErr)
			Equal(t, "body", string(result.Body), "")
			continue
		}
		NoError(t, err)
		Equal(t, "result", result.ContentType+" "+string(result.Body), "text/plain "+content)
	}
}

func TestAStrippedEnvelopeIsRefusedAndAMirrorIsTried(t *testing.T) {
	stripped := func(w http.ResponseWriter, r *http.Request) {
		Lacks(t, strings.ToUpper(fmt.Sprint(r.URL, r.Header)), "YKC5")
		serving("", withoutTrailer)(w, r)
	}
	result, err := get(t, value, locator.GetOptions{}, stripped)
	Equal(t, "both causes", errors.Is(err, locator.ErrMismatch) && errors.Is(err, locator.ErrUnauthenticated), true)
	Lacks(t, fmt.Sprint(result, err), "YKC5")
	Equal(t, "body", string(Must(get(t, value, locator.GetOptions{}, stripped, serving("", sealedV1))).Body), content)
}

func TestGetWaitsLongerThanFetchButNotForEver(t *testing.T) {
	t.Parallel()
	_, err := get(t, value, locator.GetOptions{Timeout: 50 * time.Millisecond}, hanging)
	Equal(t, "a silent server", kindOf(err), errTemporary)
	_, err = get(t, value, locator.GetOptions{}, func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(web.QuickTimeout + 100*time.Millisecond)
		serving("", sealedV1)(w, r)
	})
	NoError(t, err)
}
