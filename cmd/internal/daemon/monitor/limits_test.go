package monitor

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// serveInBubble returns the way to connect.
func serveInBubble(t *testing.T) func() net.Conn {
	listener := NewPipeListener()
	go newTestServer(t, yes).Serve(listener) //nolint:errcheck // it ends with the test
	return func() net.Conn { return listener.Dial(t) }
}

func statusOf(conn net.Conn, header string) int {
	go fmt.Fprintf(conn, "GET /healthz HTTP/1.1\r\nHost: a\r\nX: %s\r\n\r\n", header)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}

func TestALongHeaderIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial := serveInBubble(t)
		Equal(t, "within", statusOf(dial(), strings.Repeat("a", maxHeaderBytes-100)), http.StatusOK)
		Equal(t, "past", statusOf(dial(), strings.Repeat("a", 2*maxHeaderBytes)), http.StatusRequestHeaderFieldsTooLarge)
		time.Sleep(time.Second) // net/http lingers, so that the refusal is read
	})
}

func TestSlowAndIdleClientsAreCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial := serveInBubble(t)
		Takes(t, requestTimeout, func() { Must(io.ReadAll(dial())) })
		idle := dial()
		statusOf(idle, "")
		Takes(t, idleTimeout, func() { Must(io.ReadAll(idle)) })
	})
}

func TestConnectionsPastTheLimitWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial := serveInBubble(t)
		Takes(t, 0, func() {
			for range maxConnections {
				dial()
			}
		})
		Takes(t, requestTimeout, func() { dial() })
	})
}

func TestScrapesPastTheLimitAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(t, yes)
		for range maxScrapes {
			go s.http.Handler.ServeHTTP(stalledClient{httptest.NewRecorder(), t.Context().Done()}, httptest.NewRequest("GET", "/metrics", nil))
		}
		synctest.Wait()
		Contains(t, s.request("GET", "/metrics"), "503 ")
		Equal(t, "a probe meanwhile", s.request("GET", "/readyz"), "200 ok\n")
	})
}

type stalledClient struct {
	http.ResponseWriter
	gone <-chan struct{}
}

func (c stalledClient) Write([]byte) (int, error) {
	<-c.gone
	return 0, net.ErrClosed
}

func TestAClientThatDoesNotReadIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := serveInBubble(t)()
		fmt.Fprint(conn, "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n")
		time.Sleep(requestTimeout + time.Second)
		Equal(t, "what is left to read", string(Must(io.ReadAll(conn))), "")
	})
}
