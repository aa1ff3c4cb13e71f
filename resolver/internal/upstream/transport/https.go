package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	mediaType = "application/dns-message"
	// The library's default would let a server fill megabytes with each reply.
	maxHeaderBytes = 16 << 10
)

// An httpsConn posts queries over one HTTP/2 connection. Being below
// http.Client, it has no redirects, cookies or proxies.
type httpsConn struct {
	http   *http.ClientConn
	socket *meteredConn
	url    string
	over   chan struct{}
}

func newHTTPSConn(ctx context.Context, secure *tls.Conn, socket *meteredConn, t *target) (conn, error) {
	if secure.ConnectionState().NegotiatedProtocol != alpn[schemeHTTPS] {
		closePolitely(secure.Close, socket)
		return nil, handshakeError{errors.New("the server does not offer HTTP/2")}
	}
	transport := &http.Transport{
		DialTLSContext:         func(context.Context, string, string) (net.Conn, error) { return secure, nil },
		Protocols:              new(http.Protocols),
		DisableCompression:     true,
		MaxResponseHeaderBytes: maxHeaderBytes,
		HTTP2:                  &http.HTTP2Config{MaxReceiveBufferPerStream: 2 * dns.MaxMsgSize, MaxReceiveBufferPerConnection: 1 << 20, MaxReadFrameSize: 16 << 10},
	}
	transport.Protocols.SetHTTP2(true)
	authority := net.JoinHostPort(t.serverName(), strconv.Itoa(int(t.port)))
	client, err := transport.NewClientConn(ctx, "https", authority)
	if err != nil {
		closePolitely(secure.Close, socket)
		return nil, handshakeFailure(ctx, err)
	}
	c := &httpsConn{client, socket, "https://" + strings.TrimSuffix(authority, ":443") + t.path, make(chan struct{})}
	end := sync.OnceFunc(func() { close(c.over) })
	client.SetStateHook(func(client *http.ClientConn) {
		if client.Err() != nil && client.InFlight() == 0 {
			end()
		}
	})
	return c, nil
}

func (c *httpsConn) exchange(ctx context.Context, r request) ([]byte, error) {
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(r.wire))
	if err != nil {
		return nil, errors.New("the endpoint makes no URL")
	}
	// An empty User-Agent is not sent (RFC 8484 section 8.2).
	post.Header = http.Header{"Content-Type": {mediaType}, "Accept": {mediaType}, "User-Agent": {""}}
	response, err := c.http.RoundTrip(post)
	if err != nil {
		return nil, lostError{err}
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return nil, fmt.Errorf("HTTP status %d", response.StatusCode)
	}
	if kind, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type")); kind != mediaType {
		return nil, fmt.Errorf(`the reply is "%s", not %s; check the path`, printable.ASCII(kind, 60), mediaType)
	}
	reply, err := io.ReadAll(io.LimitReader(response.Body, dns.MaxMsgSize+1))
	switch {
	case err != nil:
		return nil, lostError{err}
	case len(reply) > dns.MaxMsgSize:
		return nil, errors.New("the reply is larger than DNS allows")
	}
	// A number out of range comes back as the largest.
	if age, _ := strconv.ParseUint(response.Header.Get("Age"), 10, 32); age > 0 {
		return aged(reply, uint32(age))
	}
	return reply, nil
}

// aged takes off the time that a reply spent in an HTTP cache (RFC 8484 section 5.1).
func aged(reply []byte, seconds uint32) ([]byte, error) {
	r := dnswire.NewReader(reply)
	for r.Next() {
		ttl := dnsrr.SaneTTL(r.TTL)
		if r.Section == dnswire.Authority {
			ttl = r.DenialTTL()
		}
		if r.Type != dns.TypeOPT {
			binary.BigEndian.PutUint32(reply[r.TTLOffset():], ttl-min(ttl, seconds))
		}
	}
	return reply, r.Err()
}

func (c *httpsConn) received() uint64 { return c.socket.count.Load() }

func (c *httpsConn) done() <-chan struct{} { return c.over }

func (c *httpsConn) close() { closePolitely(c.http.Close, c.socket) }
