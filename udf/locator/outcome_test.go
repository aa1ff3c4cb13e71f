package locator_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"path"
	"syscall"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/locator"
)

// errTemporary stands for every error that says nothing of what the host has.
var errTemporary = errors.New("temporary")

func kindOf(err error) error {
	if err == nil || errors.Is(err, locator.ErrNotFound) || errors.Is(err, locator.ErrMismatch) {
		return err
	}
	return errTemporary
}

func answering(code int, retryAfter string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if retryAfter != "" {
			w.Header().Set("Retry-After", retryAfter)
		}
		w.WriteHeader(code)
	}
}

func TestOnlyTwoStatusesShowAbsence(t *testing.T) {
	var code int
	client := clientFor(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) })
	for _, code = range []int{202, 204, 206, 301, 304, 400, 401, 403, 404, 405, 407, 408, 410, 421, 425, 429, 451, 500, 502, 503, 504, 511, 520, 999} {
		_, err := fetch(t.Context(), client)
		if code == http.StatusNotFound || code == http.StatusGone {
			Equal(t, fmt.Sprint(code), err, locator.ErrNotFound)
			continue
		}
		Equal(t, fmt.Sprint(code), kindOf(err), errTemporary)
		ErrorContains(t, err, fmt.Sprint("web.test: HTTP ", code))
	}
}

func TestOneServerThatFailsOutweighsOthersThatLackTheContent(t *testing.T) {
	reset := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	torn := func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "17") }
	for want, handler := range map[string]http.HandlerFunc{
		"HTTP 503":                      answering(http.StatusServiceUnavailable, ""),
		"HTTP 404, try again after 9s":  answering(http.StatusNotFound, "9"),
		"HTTP 200, try again after 10s": answering(http.StatusOK, "10"),
		"web.test: EOF":                 reset,
		"unexpected EOF":                torn,
	} {
		_, err := fetch(t.Context(), clientFor(t, http.NotFound, handler, http.NotFound))
		Equal(t, want, kindOf(err), errTemporary)
		ErrorContains(t, err, want)
	}
}

func TestOtherIdentifiersAreTriedAfterA403(t *testing.T) {
	_, err := fetch(t.Context(), clientFor(t, func(w http.ResponseWriter, r *http.Request) {
		if path.Base(r.URL.Path) != Must(locator.Identifier(value, "application/udf")).String() {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		serving("", content)(w, r)
	}))
	NoError(t, err)
}

// faultyDNS fails the lookups that it has an error for.
type faultyDNS struct {
	locator.DNS
	txt, ip error
	// missing is a host that does not exist.
	missing string
}

func (d faultyDNS) LookupTXT(context.Context, string) ([]string, error) { return nil, d.txt }

func (d faultyDNS) LookupIP(ctx context.Context, host string) ([]netip.Addr, error) {
	if d.ip != nil || host == d.missing {
		return nil, d.ip
	}
	return d.DNS.LookupIP(ctx, host)
}

func TestADiscoveryThatIsNotWholeIsTemporary(t *testing.T) {
	lacking := clientFor(t, http.NotFound).DNS
	redirecting := clientFor(t, http.RedirectHandler("https://gone.test/", http.StatusFound).ServeHTTP).DNS
	unusable := locator.TableDNS{SRV: map[string][]net.SRV{"_mmm-udf._tcp.example.test": {{Target: "web.test.", Port: 0}}}}
	for want, dns := range map[string]locator.DNS{
		"TXT _mmm-udf._tcp.example.test: SERVFAIL": faultyDNS{DNS: lacking, txt: errors.New("SERVFAIL")},
		"looking up web.test: REFUSED":             faultyDNS{DNS: lacking, ip: errors.New("REFUSED")},
		"network is unreachable":                   faultyDNS{DNS: lacking, ip: syscall.ENETUNREACH},
		"web.test: the host has no address":        faultyDNS{DNS: lacking, missing: "web.test"},
		"redirects to a host that has no address":  faultyDNS{DNS: redirecting, missing: "gone.test"},
		"more than the 4":                          clientFor(t, http.NotFound, http.NotFound, http.NotFound, http.NotFound, serving("", content)).DNS,
		"unusable":                                 unusable,
	} {
		_, err := fetch(t.Context(), locator.Client{DNS: dns, AllowPrivate: true})
		Equal(t, want, kindOf(err), errTemporary)
		ErrorContains(t, err, want)
	}

	_, err := locator.Client{DNS: locator.TableDNS{NoHosts: true}}.Fetch(t.Context(), locator.Request{Host: "broken.test", Value: value})
	ErrorContains(t, err, "SRV _mmm-udf._tcp.broken.test: SERVFAIL")
}
