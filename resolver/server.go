package resolver

import (
	"context"
	"errors"
	"hash/maphash"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/udp"
)

// Options configure a [Server].
type Options struct {
	// Addrs are served over both UDP and TCP. Port 0 picks a free one.
	Addrs []netip.AddrPort
	// Sockets are UDP and TCP sockets that are bound already, as by systemd. Copies
	// of them are served until Shutdown, in place of the Addrs that they cover.
	Sockets []*os.File
	// Forwarder is required, and can serve only one Server. The Server logs to its logger.
	Forwarder *Forwarder
	// Checker is required.
	Checker *policy.Checker
	// AllowClients lists the networks that are served besides loopback.
	AllowClients []netip.Prefix
	// ClientRate is the most queries a second from one address other than
	// loopback. Zero means no limit.
	ClientRate int
	// SearchDomains are the suffixes that clients append to names. A strong name
	// with one appended never gets best effort.
	SearchDomains []string
	// AnswerMandatoryMX gives the real MX records of mandatory names, and not the
	// null MX. A mail relay that knows no SINs will then deliver unprotected.
	AnswerMandatoryMX bool
}

// A Server answers DNS clients.
type Server struct {
	forwarder *Forwarder
	checker   *policy.Checker
	settings  atomic.Pointer[serverSettings]
	log       *slog.Logger

	// listening guards listeners, and is held while the settings change.
	listening sync.Mutex
	listeners []*listener
	// inherited are the listeners that no change of settings closes.
	inherited []*listener

	plainPool, strongPool chan struct{}
	streamPool            chan struct{}
	streams               streamCounts
	rates                 *rateTable
	counters              counters

	// accepting ends when Shutdown begins, and lifetime when it stops waiting.
	accepting, lifetime        context.Context //nolint:containedctx // the server's own life
	stopAccepting, endLifetime context.CancelFunc
	working                    sync.WaitGroup
}

// Listen binds every address and starts serving.
func Listen(options Options) (*Server, error) {
	s, err := startServer(options)
	if err != nil {
		return nil, err
	}
	for _, p := range s.forwarder.routing.Load().peers {
		s.forwarder.client.CheckForLoop(p)
	}
	return s, nil
}

func startServer(options Options) (*Server, error) {
	if options.Forwarder == nil || options.Checker == nil {
		return nil, errors.New("a Server needs a Forwarder and a Checker")
	}
	s := &Server{
		forwarder:  options.Forwarder,
		checker:    options.Checker,
		log:        options.Forwarder.log,
		plainPool:  make(chan struct{}, maxPending),
		strongPool: make(chan struct{}, maxPending),
		streamPool: make(chan struct{}, udp.ShareOfDescriptors(maxStreams)),
		streams:    streamCounts{open: map[netip.Addr]int{}},
		rates:      &rateTable{seed: maphash.MakeSeed()},
		counters:   counters{open: map[*sharedCounts]struct{}{}},
	}
	var err error
	if s.inherited, err = adopt(options.Sockets); err != nil {
		s.closeUnused(s.inherited)
		return nil, err
	}
	settings, listeners, err := s.prepare(options, s.forwarder.routing.Load())
	if err != nil {
		s.closeUnused(s.inherited)
		return nil, err
	}
	if s.forwarder.hasServer.Swap(true) {
		s.closeUnused(listeners)
		return nil, errors.New("the Forwarder already belongs to a Server")
	}
	s.forwarder.client.EnableLoopChecks()
	s.lifetime, s.endLifetime = context.WithCancel(stranger.Mark(context.Background()))
	s.accepting, s.stopAccepting = context.WithCancel(s.lifetime)
	context.AfterFunc(s.lifetime, s.abandonPending)
	s.settings.Store(settings)
	s.switchListeners(listeners)
	return s, nil
}

// Addrs returns the addresses served, with the ports that were picked.
func (s *Server) Addrs() []netip.AddrPort {
	s.listening.Lock()
	defer s.listening.Unlock()
	addrs := make([]netip.AddrPort, len(s.listeners))
	for i, l := range s.listeners {
		addrs[i] = l.addr
	}
	return addrs
}

// Shutdown stops reading queries and answers those already read. When ctx ends
// it gives up on the rest and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.listening.Lock()
	s.stopAccepting()
	s.switchListeners(nil)
	s.listening.Unlock()
	stop := context.AfterFunc(ctx, s.endLifetime)
	s.working.Wait()
	s.endLifetime()
	if !stop() {
		return ctx.Err()
	}
	return nil
}

// keepReading logs a socket error and pauses, so that a lasting one, such as
// running out of descriptors, neither spins nor ends the listener.
func (s *Server) keepReading(err error) bool {
	if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
		return false
	}
	s.log.Warn("cannot read from a listening socket", "error", err)
	time.Sleep(100 * time.Millisecond)
	return true
}
