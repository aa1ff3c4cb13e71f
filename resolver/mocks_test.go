package resolver

import (
	"crypto/tls"
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func route(domain string, addr netip.AddrPort) func(*settings) {
	return func(s *settings) { s.Routes = append(s.Routes, Route{domain, []Upstream{udpUpstream(addr)}}) }
}

// hosts takes a name, its address, and so on.
func hosts(pairs ...string) func(*settings) {
	return func(s *settings) {
		s.Hosts = nil
		for i := 0; i < len(pairs); i += 2 {
			s.Hosts = append(s.Hosts, Host{pairs[i], netip.MustParseAddr(pairs[i+1])})
		}
	}
}

// reconfigure edits the settings that the server has.
func (f *fixture) reconfigure(edits ...func(*settings)) error {
	s := f.settings
	for _, edit := range edits {
		edit(&s)
	}
	err := f.server.Reconfigure(s.Options, s.ForwarderOptions)
	if err == nil {
		f.settings = s
	}
	return err
}

func silence(*dns.Msg) *dns.Msg { return nil }

// A changing upstream replies as it was last told to.
type changing struct {
	*mock
	mu    sync.Mutex
	reply func(*dns.Msg) *dns.Msg
}

func newChanging(t testing.TB, reply func(*dns.Msg) *dns.Msg) *changing {
	c := &changing{reply: reply}
	c.mock = newMock(t, func(query *dns.Msg) *dns.Msg {
		c.mu.Lock()
		reply := c.reply
		c.mu.Unlock()
		return reply(query)
	})
	return c
}

func (c *changing) set(reply func(*dns.Msg) *dns.Msg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reply = reply
}

// A tlsMock is an upstream that speaks DNS over TLS.
type tlsMock struct {
	net.Listener
	upstream Upstream
	mu       sync.Mutex
	conns    []net.Conn
}

func newTLSMock(t testing.TB, reply func(*dns.Msg) *dns.Msg) *tlsMock {
	identity := Must(sandbox.NewIdentity("dns.test", nil))
	m := &tlsMock{Listener: Must(tls.Listen("tcp4", anyLoopbackPort.String(), sandbox.Presenting(identity.TLS())))}
	m.upstream = Must(ParseUpstream("tls://" + m.Addr().String() + "#pin=" + identity.Pin()))
	started := make(chan struct{})
	server := &dns.Server{Listener: m, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) { _ = w.WriteMsg(reply(query)) })
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })
	return m
}

func (m *tlsMock) use(s *settings) { s.Upstreams = []Upstream{m.upstream} }

func (m *tlsMock) Accept() (net.Conn, error) {
	conn, err := m.Listener.Accept()
	if err == nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.conns = append(m.conns, conn)
	}
	return conn, err
}

// hangUp closes the connections, as after an idle timeout, and returns how many there have been.
func (m *tlsMock) hangUp() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, conn := range m.conns {
		_ = conn.Close()
	}
	return len(m.conns)
}
