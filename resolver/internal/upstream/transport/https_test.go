package transport

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func startWeb(t *testing.T, web http.HandlerFunc) *server {
	return startServer(t, schemeHTTPS, nil, func(s *server) { s.web = web })
}

func replyTo(r *http.Request, records ...string) []byte {
	var query dns.Msg
	if query.Unpack(Must(io.ReadAll(r.Body))) != nil {
		return nil
	}
	reply := new(dns.Msg).SetReply(&query).SetEdns0(1232, true)
	for _, record := range records {
		reply.Ns = append(reply.Ns, Must(dns.NewRR(record)))
	}
	return Must(reply.Pack())
}

func TestRequestSaysNoMoreThanItMustAndUsesNoProxy(t *testing.T) {
	proxy := startServer(t, schemeTCP, echo)
	t.Setenv("HTTPS_PROXY", "http://"+proxy.addr)
	requests := make(chan string, 2)
	srv := startWeb(t, func(w http.ResponseWriter, r *http.Request) {
		requests <- fmt.Sprint(r.Proto, " ", r.Method, " ", r.Host, r.RequestURI, " ", r.TLS.ServerName, " ", r.Header)
		w.Header().Set("Set-Cookie", "id=1")
		_, _ = w.Write(replyTo(r))
	})
	c := newClient(t, "https://"+serverName+"/q?id=7#"+srv.addr+"#pin="+srv.identity.Pin())
	for range 2 {
		Must(c.Exchange(t.Context(), queryFor("a.test.")))
		Equal(t, "request", <-requests, "HTTP/2.0 POST dns.example.test/q?id=7 dns.example.test "+
			"map[Accept:[application/dns-message] Content-Length:[128] Content-Type:[application/dns-message]]")
	}
	Equal(t, "the proxy's connections", proxy.opened.Load(), 0)
}

func TestWhatIsNoDNSReplyIsAnError(t *testing.T) {
	elsewhere := startServer(t, schemeTCP, echo)
	for want, web := range map[string]http.HandlerFunc{
		"HTTP status 307": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "http://"+elsewhere.addr, http.StatusTemporaryRedirect)
		},
		"HTTP status 500": func(w http.ResponseWriter, r *http.Request) {
			w.WriteHeader(http.StatusInternalServerError)
			_, _ = w.Write(replyTo(r))
		},
		`"text/html"`: func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "text/html; charset=utf-8")
			_, _ = w.Write(replyTo(r))
		},
		"shorter than": func(http.ResponseWriter, *http.Request) {},
		"larger than": func(w http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 4096))
			}
		},
		"header list": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Filler", strings.Repeat("a", maxHeaderBytes-40))
			w.Header().Set("More", strings.Repeat("a", 1000))
			_, _ = w.Write(replyTo(r))
		},
	} {
		ErrorContains(t, ask(t.Context(), newClient(t, startWeb(t, web).endpoint()), "a.test."), want)
	}
	Equal(t, "redirects followed", elsewhere.opened.Load(), 0)
}

func TestServerWithoutHTTP2IsRefused(t *testing.T) {
	srv := startServer(t, schemeHTTPS, echo, func(s *server) { s.tls.NextProtos = nil })
	ErrorContains(t, ask(t.Context(), newClient(t, srv.endpoint()), "a.test."), "does not offer HTTP/2")
}

func TestGoAwayCostsNoQuery(t *testing.T) {
	srv := startWeb(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Connection", "close") // net/http turns this into GOAWAY
		_, _ = w.Write(replyTo(r))
	})
	c := newClient(t, srv.endpoint())
	for range 20 {
		Must(c.Exchange(t.Context(), queryFor("a.test.")))
	}
	Equal(t, "redialled", srv.opened.Load() > 1, true)
}

func TestAgeChangesNothingButTTLs(t *testing.T) {
	reply := new(dns.Msg).SetQuestion("a.test.", dns.TypeCAA)
	header := dns.RR_Header{Name: "a.test.", Rrtype: dns.TypeCAA, Class: dns.ClassINET, Ttl: 300}
	reply.Answer = []dns.RR{&dns.RFC3597{Hdr: header, Rdata: fmt.Sprintf("%x", "\x00\x05issuea\\b")}}
	got := Must(aged(Must(reply.Pack()), 100))
	reply.Answer[0].Header().Ttl = 200
	Equal(t, "reply", string(got), string(Must(reply.Pack())))
}

func TestTimeInAnHTTPCacheComesOffTheTTLs(t *testing.T) {
	for age, want := range map[string]string{"": "300 900", "soon": "300 900", "100": "200 500", "400": "0 200", "99999999999999999999": "0 0"} {
		srv := startWeb(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Age", age)
			_, _ = w.Write(replyTo(r, "test. 300 NS ns.test.", "test. 900 SOA ns.test. h.test. 1 1 1 1 600"))
		})
		var reply dns.Msg
		NoError(t, reply.Unpack(Must(newClient(t, srv.endpoint()).Exchange(t.Context(), queryFor("a.test.")))))
		Equal(t, "age "+age, fmt.Sprint(reply.Ns[0].Header().Ttl, reply.Ns[1].Header().Ttl), want)
		Equal(t, "DO", reply.IsEdns0().Do(), true)
	}
}
