package transport

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const serverName = "dns.example.test"

// A call is a query as a server sees it.
type call struct {
	*dns.Msg
	size int
	// connection counts from 1.
	connection int32
	hangUp     func()
}

// A handler returns nil to say nothing.
type handler func(call) *dns.Msg

// echo answers with the name asked, as text.
func echo(c call) *dns.Msg {
	reply := new(dns.Msg).SetReply(c.Msg)
	name := c.Question[0].Name
	reply.Answer = []dns.RR{&dns.TXT{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeTXT, Class: dns.ClassINET, Ttl: 300}, Txt: []string{name}}}
	return reply
}

type server struct {
	t        testing.TB
	scheme   scheme
	addr     string
	identity *sandbox.Identity
	tls      *tls.Config
	handle   handler
	// web replaces the handler of an https server.
	web                     http.HandlerFunc
	opened, closed, queries atomic.Int32
}

func startServer(t testing.TB, s scheme, handle handler, edits ...func(*server)) *server {
	identity := Must(sandbox.NewIdentity(serverName, nil))
	srv := &server{t: t, scheme: s, addr: "127.0.0.1:0", identity: identity, handle: handle}
	srv.tls = &tls.Config{Certificates: []tls.Certificate{identity.TLS()}, NextProtos: []string{alpn[s]}}
	for _, edit := range edits {
		edit(srv)
	}
	if s == schemeQUIC {
		listener := Must(quic.ListenAddr(srv.addr, srv.tls, nil))
		t.Cleanup(func() { _ = listener.Close() })
		srv.addr = listener.Addr().String()
		go srv.serveQUIC(listener)
		return srv
	}
	listener := Must(net.Listen("tcp", srv.addr))
	t.Cleanup(func() { _ = listener.Close() })
	if srv.addr = listener.Addr().String(); s != schemeTCP {
		listener = tls.NewListener(listener, srv.tls)
	}
	if s == schemeHTTPS {
		go srv.serveHTTPS(listener)
	} else {
		go srv.serveStreams(listener)
	}
	return srv
}

func (s *server) answer(query []byte, connection int32, hangUp func()) []byte {
	s.queries.Add(1)
	c := call{new(dns.Msg), len(query), connection, hangUp}
	if err := c.Unpack(query); err != nil {
		s.t.Errorf("the query is malformed: %v", err)
		return nil
	}
	if reply := s.handle(c); reply != nil {
		return Must(reply.Pack())
	}
	return nil
}

func framed(message []byte) []byte {
	return append([]byte{byte(len(message) >> 8), byte(len(message))}, message...)
}

func (s *server) serveStreams(listener net.Listener) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		number := s.opened.Add(1)
		go func(conn net.Conn) {
			defer s.closed.Add(1)
			defer conn.Close()
			for query, err := dnswire.ReadFrame(conn, nil); err == nil; query, err = dnswire.ReadFrame(conn, nil) {
				go func(query []byte) {
					if reply := s.answer(query, number, func() { _ = conn.Close() }); reply != nil {
						_, _ = conn.Write(framed(reply))
					}
				}(query)
			}
		}(conn)
	}
}

func (s *server) serveHTTPS(listener net.Listener) {
	type key struct{}
	web := &http.Server{
		ReadHeaderTimeout: time.Minute,
		ErrorLog:          log.New(io.Discard, "", 0),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, key{}, call{connection: s.opened.Add(1), hangUp: func() { _ = conn.Close() }})
		},
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				s.closed.Add(1)
			}
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", mediaType)
			if s.web != nil {
				s.web(w, r)
				return
			}
			c, _ := r.Context().Value(key{}).(call)
			query, err := io.ReadAll(r.Body)
			if err != nil {
				return
			}
			if reply := s.answer(query, c.connection, c.hangUp); reply != nil {
				_, _ = w.Write(reply)
			} else {
				<-r.Context().Done()
			}
		}),
	}
	_ = web.Serve(listener)
}

func (s *server) serveQUIC(listener *quic.Listener) {
	ctx := s.t.Context()
	for conn, err := listener.Accept(ctx); err == nil; conn, err = listener.Accept(ctx) {
		number := s.opened.Add(1)
		go func(conn *quic.Conn) {
			defer s.closed.Add(1)
			for stream, err := conn.AcceptStream(ctx); err == nil; stream, err = conn.AcceptStream(ctx) {
				go func(stream *quic.Stream) {
					frame, err := io.ReadAll(stream) // so the client must end its side
					if err != nil {
						stream.CancelWrite(doqRequestCancelled)
					} else if reply := s.answer(frame[2:], number, func() { _ = conn.CloseWithError(doqNoError, "") }); reply != nil {
						_, _ = stream.Write(framed(reply))
						_ = stream.Close()
					}
				}(stream)
			}
		}(conn)
	}
}

// endpoint pins the server's key.
func (s *server) endpoint() string {
	if s.scheme == schemeTCP {
		return "tcp://" + s.addr
	}
	return fmt.Sprintf("%s://%s#pin=%s", s.scheme, s.addr, s.identity.Pin())
}

// newClient has no timer that a slow machine could set off.
func newClient(t testing.TB, endpoint string) *Client {
	c := Must(NewClient(Must(ParseEndpoint(endpoint))))
	c.timing = timing{exchange: time.Minute, dial: time.Minute, silence: time.Hour, idle: time.Hour}
	t.Cleanup(func() { NoError(t, c.Close()) })
	return c
}

func queryFor(name string) []byte {
	query := new(dns.Msg).SetQuestion(name, dns.TypeTXT).SetEdns0(1232, false)
	query.Id = 0xbeef
	return Must(query.Pack())
}

// ask returns an error unless echo's answer comes.
func ask(ctx context.Context, c *Client, name string) error {
	wire, err := c.Exchange(ctx, queryFor(name))
	if err != nil {
		return err
	}
	var reply dns.Msg
	if err := reply.Unpack(wire); err != nil || reply.Id != 0xbeef || len(reply.Answer) != 1 || !strings.HasSuffix(reply.Answer[0].String(), `"`+name+`"`) {
		return fmt.Errorf("for %s the reply is %v", name, &reply)
	}
	return nil
}

func askAtOnce(t *testing.T, c *Client, count int) {
	var group sync.WaitGroup
	for i := range count {
		group.Go(func() {
			if err := ask(t.Context(), c, fmt.Sprintf("n%d.test.", i)); err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
}

var (
	encryptedSchemes = []scheme{schemeTLS, schemeHTTPS, schemeQUIC}
	allSchemes       = append([]scheme{schemeTCP}, encryptedSchemes...)
)

func forEach(t *testing.T, schemes []scheme, test func(*testing.T, scheme)) {
	for _, s := range schemes {
		t.Run(string(s), func(t *testing.T) { test(t, s) })
	}
}
