package resolver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
)

// Options configure a [Server].
type Options struct {
	// Addrs are served over both UDP and TCP. Port 0 picks a free one.
	Addrs []netip.AddrPort
	// Forwarder is required, and can serve only one Server. The Server logs to its logger.
	Forwarder *Forwarder
	// Checker is required.
	Checker *policy.Checker
	// AllowClients lists the networks that are served besides loopback.
	AllowClients []netip.Prefix
	// SearchDomains are the suffixes that clients append to names. A strong name
	// with one appended never gets best effort.
	SearchDomains []string
	// AnswerMandatoryMX gives the real MX records of mandatory names, and not the
	// null MX. A mail relay that knows no SINs will then deliver unprotected.
	AnswerMandatoryMX bool
}

// A Server answers DNS clients.
type Server struct {
	forwarder         *Forwarder
	checker           *policy.Checker
	allowedClients    []netip.Prefix
	searchDomains     []string
	answerMandatoryMX bool
	log               *slog.Logger

	listeners             []*listener
	plainPool, strongPool chan struct{}
	streamPool            chan struct{}

	// accepting ends when Shutdown begins, and lifetime when it stops waiting.
	accepting, lifetime        context.Context //nolint:containedctx // the server's own life
	stopAccepting, endLifetime context.CancelFunc
	working                    sync.WaitGroup
}

// Listen binds every address and starts serving.
func Listen(options Options) (*Server, error) {
	s, err := newServer(options)
	if err != nil {
		return nil, err
	}
	for _, addr := range options.Addrs {
		if err = s.bind(addr); err != nil {
			break
		}
	}
	if err == nil && s.forwarder.hasServer.Swap(true) {
		err = errors.New("the Forwarder already belongs to a Server")
	}
	if err != nil {
		s.closeListeners()
		return nil, err
	}
	for _, l := range s.listeners {
		s.working.Go(func() { s.acceptStreams(l.tcp) })
		for _, socket := range l.udp {
			s.working.Go(func() { s.serveUDP(socket) })
		}
	}
	return s, nil
}

func newServer(options Options) (*Server, error) {
	if options.Forwarder == nil || options.Checker == nil || len(options.Addrs) == 0 {
		return nil, errors.New("a Server needs a Forwarder, a Checker and an address")
	}
	s := &Server{
		forwarder:         options.Forwarder,
		checker:           options.Checker,
		allowedClients:    slices.Clone(options.AllowClients),
		answerMandatoryMX: options.AnswerMandatoryMX,
		log:               options.Forwarder.log,
		plainPool:         make(chan struct{}, maxPending),
		strongPool:        make(chan struct{}, maxPending),
		streamPool:        make(chan struct{}, maxStreams),
	}
	for _, text := range options.SearchDomains {
		domain, err := dnsname.Normalize(text)
		if err != nil {
			return nil, fmt.Errorf("search domain %q: %w", text, err)
		}
		s.searchDomains = append(s.searchDomains, domain)
	}
	s.lifetime, s.endLifetime = context.WithCancel(context.Background())
	s.accepting, s.stopAccepting = context.WithCancel(s.lifetime)
	return s, nil
}

func (s *Server) bind(addr netip.AddrPort) error {
	addr = netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
	for _, upstream := range s.forwarder.upstreams {
		if upstream.Reaches(addr) {
			return fmt.Errorf("upstream %s is this server itself, so queries would loop; name another upstream", upstream)
		}
	}
	l, err := listen(addr)
	if err != nil {
		return err
	}
	s.listeners = append(s.listeners, l)
	return nil
}

// Addrs returns the addresses served, with the ports that were picked.
func (s *Server) Addrs() []netip.AddrPort {
	addrs := make([]netip.AddrPort, len(s.listeners))
	for i, l := range s.listeners {
		addrs[i] = l.addr
	}
	return addrs
}

// Shutdown stops reading queries and answers those already read. When ctx ends
// it gives up on the rest and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stopAccepting()
	for _, l := range s.listeners {
		_ = l.tcp.Close()
		for _, socket := range l.udp {
			_ = socket.conn.SetReadDeadline(time.Now()) // pending replies still need it
		}
	}
	stop := context.AfterFunc(ctx, s.endLifetime)
	s.working.Wait()
	s.closeListeners()
	if !stop() {
		return ctx.Err()
	}
	return nil
}

func (s *Server) closeListeners() {
	s.endLifetime()
	for _, l := range s.listeners {
		l.close()
	}
}

// keepReading logs a socket error and pauses, so that a lasting one, such as
// running out of descriptors, neither spins nor ends the listener.
func (s *Server) keepReading(err error) bool {
	if s.accepting.Err() != nil || errors.Is(err, net.ErrClosed) {
		return false
	}
	s.log.Warn("cannot read from a listening socket", "error", err)
	time.Sleep(100 * time.Millisecond)
	return true
}
