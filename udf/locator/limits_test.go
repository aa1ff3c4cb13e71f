package locator_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

func TestASearchThatNeverEndsIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := locator.Client{DNS: BareDNS(func(ctx context.Context) { <-ctx.Done() })}
		Takes(t, 8*time.Second, func() {
			_, err := fetch(t.Context(), client)
			Equal(t, "error of Fetch", kindOf(err), errTemporary)
		})
		Takes(t, 2*time.Minute, func() {
			_, err := client.Get(t.Context(), locator.URI{Host: "example.test", Value: value}, locator.GetOptions{})
			Equal(t, "error of Get", kindOf(err), errTemporary)
		})
	})
}

func TestALongContentTypeIsNotSealed(t *testing.T) {
	Must(locator.Seal(value, locator.Content{Type: strings.Repeat("x", 255)}))
	_, err := locator.Seal(value, locator.Content{Type: strings.Repeat("x", 256)})
	ErrorContains(t, err, "longer than 255 bytes")
}

func TestGetRefusesAnOversizedDownload(t *testing.T) {
	client := clientFor(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 96<<20+1)) })
	_, err := client.Get(t.Context(), locator.URI{Host: "example.test", Value: Must(udf.NewNonce(128))}, locator.GetOptions{})
	ErrorContains(t, err, fmt.Sprint("more than ", 96<<20, " bytes"))
}
