package ni_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/ni"
)

func TestByDefaultAnOversizedDownloadIsRefused(t *testing.T) {
	_, err := trusting.Fetch(t.Context(), helloAt(t, httptest.NewServer, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 64<<20+1)) }))
	Equal(t, "too large", errors.Is(err, ni.ErrTooLarge), true)
}

type silentDNS struct{}

func (silentDNS) LookupIP(ctx context.Context, _ string) ([]netip.Addr, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestTheTimeoutIsForBothSchemesTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		Takes(t, 3*time.Second, func() {
			_, err := ni.Client{DNS: silentDNS{}, Timeout: 3 * time.Second}.Fetch(t.Context(), Must(ni.Parse("ni://files.test/sha-256;"+helloDigest)))
			ErrorContains(t, err, "files.test")
		})
	})
}
