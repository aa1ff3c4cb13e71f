package locator_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/dial"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

const content = "the right content"

var value = Must(udf.Parse("EADA-YKC5-WSUK-AACN-WRRO-MJOQ-PVSK-SM"))

// clientFor starts a server for each handler, as the SRV targets of example.test.
func clientFor(t *testing.T, handlers ...http.HandlerFunc) locator.Client {
	t.Helper()
	var targets []net.SRV
	for i, handler := range handlers {
		server := httptest.NewUnstartedServer(handler)
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		server.StartTLS()
		t.Cleanup(server.Close)
		port := netip.MustParseAddrPort(server.Listener.Addr().String()).Port()
		targets = append(targets, net.SRV{Target: "web.test.", Port: port, Priority: uint16(i)})
	}
	return locator.Client{AllowPrivate: true, DNS: locator.TableDNS{SRV: map[string][]net.SRV{"_mmm-udf._tcp.example.test": targets}}}
}

func fetch(ctx context.Context, client locator.Client) (locator.Result, error) {
	return client.Fetch(ctx, locator.Request{
		Host: "example.test", Value: value, MaxBytes: 1 << 10,
		Accept: func(body []byte) bool { return string(body) == content },
	})
}

func serving(contentType, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, body)
	}
}

func hanging(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func TestIdentifiers(t *testing.T) {
	for _, c := range [][3]string{
		{"EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC", locator.IdentifierType, "MC4C-K3CC-R2V5-DDX2-W4SX-C6WR-MTAC-YCFL-GTG3-L5CK-7I7L-HRPK-B64E-VLUS"},
		{value.String(), "UDFEncryption", "MDQK-2L7C-OD5I-QJNG-ZJ3Y-OHAH-GMTW-USRH-ENGL-SG23-APAP-YH7I-ZIFA-J3UQ"},
		{"mb2gk-6duf5-ygyyl-jny5e-rwshz", locator.IdentifierType, "MBLT-EW6Q-L7CS-7JET-ENIL-Y5E7-DS2J-ZBE7-55KW-7Z5L-Q4GZ-T5YT"},
	} {
		Equal(t, c[0], Must(locator.Identifier(Must(udf.Parse(c[0])), c[1])).String(), c[2])
	}
	Equal(t, "longest", Must(locator.Identifier(udf.SHA2.Sum(nil).Digest("a/b"), locator.IdentifierType)).Precision(), 440)
}

func TestOtherIdentifiersAreTriedAfterA404AndTheValueIsNeverSent(t *testing.T) {
	result, err := fetch(t.Context(), clientFor(t, func(w http.ResponseWriter, r *http.Request) {
		Lacks(t, strings.ToUpper(fmt.Sprint(r.URL, r.Header)), "EADA-YKC5")
		if path.Base(r.URL.Path) != Must(locator.Identifier(value, "application/udf")).String() {
			http.NotFound(w, r)
			return
		}
		serving("", content)(w, r)
	}))
	NoError(t, err)
	Equal(t, "body", string(result.Body), content)
	Equal(t, "steps: SRV and three requests", len(result.Steps), 4)
	Lacks(t, fmt.Sprint(result), "EADA-YKC5")
}

func TestASuffixNamesACompanionFile(t *testing.T) {
	request := locator.Request{Host: "example.test", Value: value, Suffix: ".current", MaxBytes: 99, Accept: func([]byte) bool { return true }}
	result := Must(clientFor(t, serving("", content)).Fetch(t.Context(), request))
	Equal(t, "file", path.Base(result.URL), Must(locator.Identifier(value, locator.IdentifierType)).String()+".current")
}

type exhaustedDNS struct{ locator.DNS }

func (exhaustedDNS) LookupIP(context.Context, string) ([]netip.Addr, error) {
	return nil, syscall.EMFILE
}

func TestRunningOutOfDescriptorsIsNotNotFound(t *testing.T) {
	_, err := fetch(t.Context(), locator.Client{DNS: exhaustedDNS{locator.TableDNS{}}})
	ErrorContains(t, err, "too many files")
}

func TestALaterTargetMakesUpForBadOnes(t *testing.T) {
	result, err := fetch(t.Context(), clientFor(t, hanging, serving("", "tampered"), http.NotFound, serving("text/html", content)))
	NoError(t, err)
	Equal(t, "body", string(result.Body), content)
}

func TestWhatCountsAsNotFoundAndAsMismatch(t *testing.T) {
	for name, c := range map[string]struct {
		handler http.HandlerFunc
		want    error
		outcome string
	}{
		"404":             {http.NotFound, locator.ErrNotFound, "HTTP 404"},
		"500":             {func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) }, errTemporary, "HTTP 500"},
		"empty":           {serving("", ""), locator.ErrNotFound, "empty"},
		"labelled HTML":   {serving("Text/HTML; charset=utf-8", "Welcome"), locator.ErrNotFound, "HTML page"},
		"unlabelled HTML": {serving("text/plain", "\ufeff\n<!doctype html><p>Welcome"), locator.ErrNotFound, "HTML page"},
		"large HTML":      {serving("text/html", strings.Repeat("<p>", 1000)), locator.ErrNotFound, "HTML page"},
		"other content":   {serving("", content+"\n"), locator.ErrMismatch, "18 bytes"},
		"compression that was not asked for": {func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			zipper := gzip.NewWriter(w)
			_, _ = io.WriteString(zipper, content)
			_ = zipper.Close()
		}, locator.ErrMismatch, "bytes"},
		"huge header": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Padding", strings.Repeat("x", 64<<10))
			serving("", content)(w, r)
		}, errTemporary, "headers exceeded"},
		"redirect to a file": {http.RedirectHandler("file:///dev/null", http.StatusFound).ServeHTTP, errTemporary, "unsupported protocol"},
	} {
		t.Run(name, func(t *testing.T) {
			result, err := fetch(t.Context(), clientFor(t, c.handler))
			Equal(t, "error", kindOf(err), c.want)
			Contains(t, result.Steps[1].Outcome, c.outcome)
		})
	}
}

func TestAServerThatHangsOrDripsIsGivenUpOn(t *testing.T) {
	t.Parallel()
	dripping := func(w http.ResponseWriter, r *http.Request) {
		for r.Context().Err() == nil {
			_, _ = io.WriteString(w, "x")
			_ = http.NewResponseController(w).Flush()
			time.Sleep(100 * time.Millisecond)
		}
	}
	result, err := fetch(t.Context(), clientFor(t, hanging, dripping))
	Equal(t, "error", kindOf(err), errTemporary)
	Equal(t, "timeouts", strings.Count(fmt.Sprint(result.Steps[1].Outcome, result.Steps[2].Outcome), "no complete reply in time"), 2)
}

func TestRedirectsAreFollowedButNotInACircle(t *testing.T) {
	var requests atomic.Int32
	_, err := fetch(t.Context(), clientFor(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		http.Redirect(w, r, "/again", http.StatusFound)
	}))
	Equal(t, "error", kindOf(err), errTemporary)
	Equal(t, "requests", requests.Load(), 6)

	elsewhere := httptest.NewServer(serving("", content))
	defer elsewhere.Close()
	_, err = fetch(t.Context(), clientFor(t, http.RedirectHandler(elsewhere.URL, http.StatusFound).ServeHTTP))
	NoError(t, err)
}

func TestAGigabyteIsNotRead(t *testing.T) {
	sent := make(chan int, 1)
	result, err := fetch(t.Context(), clientFor(t, func(w http.ResponseWriter, _ *http.Request) {
		megabytes := 0
		for chunk := bytes.Repeat([]byte("x"), 1<<20); megabytes < 1<<10; megabytes++ {
			if _, err := w.Write(chunk); err != nil {
				break
			}
		}
		sent <- megabytes
	}))
	Equal(t, "error", err, locator.ErrMismatch)
	Contains(t, result.Steps[1].Outcome, "more than 1024 bytes")
	if megabytes := <-sent; megabytes > 64 { // socket buffers take a few
		t.Errorf("the server got to send %d MiB", megabytes)
	}
}

func TestPrivateAddressesNeedLeave(t *testing.T) {
	client := clientFor(t, func(http.ResponseWriter, *http.Request) { t.Error("the server was reached") })
	client.AllowPrivate = false
	result, err := fetch(t.Context(), client)
	Equal(t, "error", kindOf(err), errTemporary)
	Equal(t, "refused as private", errors.Is(result.Steps[1].Err, dial.ErrPrivate), true)
}

func TestWithoutSRVTheWellKnownURLsAreTried(t *testing.T) {
	result, err := fetch(t.Context(), locator.Client{DNS: locator.TableDNS{NoHosts: true}})
	Equal(t, "error", err, locator.ErrNotFound)
	Contains(t, fmt.Sprint(result.Steps), "https://example.test/.well-known/srv/mmm-udf/M", "https://mmm-udf.example.test/", "no address")
}

func TestAnAbandonedFetchIsNotNotFound(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := fetch(ctx, clientFor(t, func(w http.ResponseWriter, r *http.Request) {
		cancel()
		hanging(w, r)
	}))
	Equal(t, "cancelled", errors.Is(err, context.Canceled), true)
}
