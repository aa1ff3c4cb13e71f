package ni_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/dial"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/ni"
)

const helloWorld = "Hello World!"

type loopbackDNS struct{}

func (loopbackDNS) LookupIP(context.Context, string) ([]netip.Addr, error) {
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

var trusting = ni.Client{DNS: loopbackDNS{}, AllowPrivate: true}

// helloAt starts a server, and returns the name of helloWorld with it as the authority.
func helloAt(t *testing.T, start func(http.Handler) *httptest.Server, handler http.HandlerFunc) ni.Name {
	server := start(handler)
	t.Cleanup(server.Close)
	host := strings.Replace(server.Listener.Addr().String(), "127.0.0.1", "files.test", 1)
	return Must(ni.Parse("ni://" + host + "/sha-256;" + helloDigest + "?ct=text/plain"))
}

func reply(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func TestFetchFollowsRedirectsOverEitherScheme(t *testing.T) {
	for scheme, start := range map[string]func(http.Handler) *httptest.Server{"https": httptest.NewTLSServer, "http": httptest.NewServer} {
		n := helloAt(t, start, func(w http.ResponseWriter, r *http.Request) {
			switch r.RequestURI {
			case "/.well-known/ni/sha-256/" + helloDigest + "?ct=text/plain":
				http.Redirect(w, r, "/hello.txt", http.StatusFound)
			case "/hello.txt":
				reply(helloWorld)(w, r)
			}
		})
		content := Must(trusting.Fetch(t.Context(), n))
		Equal(t, "body", string(content.Body), helloWorld)
		Equal(t, "URL", content.URL, Must(n.WellKnownURL(scheme)))
		Contains(t, content.ServedAs, "text/plain")
	}
}

func TestFetchReturnsNothingUnverified(t *testing.T) {
	small := trusting
	small.MaxBytes = int64(len(helloWorld))
	for _, c := range []struct {
		handler http.HandlerFunc
		want    error
	}{
		{reply("Hello World?"), ni.ErrMismatch},
		{reply(helloWorld + "\n"), ni.ErrTooLarge},
		{reply("<html>"), ni.ErrNotFound},
		{http.NotFound, ni.ErrNotFound},
	} {
		content, err := small.Fetch(t.Context(), helloAt(t, httptest.NewServer, c.handler))
		if !errors.Is(err, c.want) || content.Body != nil {
			t.Errorf("got %q and %v, want %v", content.Body, err, c.want)
		}
	}
}

func TestFetchSendsNoRequestThatItShouldNot(t *testing.T) {
	var requests atomic.Int32
	n := helloAt(t, httptest.NewServer, func(http.ResponseWriter, *http.Request) { requests.Add(1) })

	_, err := ni.Client{DNS: loopbackDNS{}}.Fetch(t.Context(), n)
	Equal(t, "private", errors.Is(err, dial.ErrPrivate), true)
	_, err = trusting.Fetch(t.Context(), Must(n.WithAuthority("alice:secret@"+n.Authority())))
	ErrorContains(t, err, "user name")
	_, err = trusting.Fetch(t.Context(), Must(n.WithAuthority("")))
	ErrorContains(t, err, "no authority")
	onlyTLS := trusting
	onlyTLS.Scheme = "https"
	_, err = onlyTLS.Fetch(t.Context(), n)
	ErrorContains(t, err, "https://files.test")
	Equal(t, "requests", requests.Load(), 0)
}

func TestFetchGivesUpOnASilentServer(t *testing.T) {
	hasty := trusting
	hasty.Timeout = 50 * time.Millisecond
	_, err := hasty.Fetch(t.Context(), helloAt(t, httptest.NewServer, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	ErrorContains(t, err, "in time")
}

func TestWrongContentOverTLSIsNotSoughtAgainInClear(t *testing.T) {
	_, err := trusting.Fetch(t.Context(), helloAt(t, httptest.NewTLSServer, reply("Hello World?")))
	Equal(t, "a mismatch", errors.Is(err, ni.ErrMismatch), true)
	Lacks(t, fmt.Sprint(err), "http://")
}
