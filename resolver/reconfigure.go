package resolver

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/udf/name"
)

// serverSettings are what a Server takes from its options. They never change.
type serverSettings struct {
	allowedClients    []netip.Prefix
	clientRate        int
	searchDomains     []string
	answerMandatoryMX bool
}

// Reconfigure replaces the options of a Forwarder that has no Server, but for
// its Logger. After an error nothing has changed.
func (f *Forwarder) Reconfigure(options ForwarderOptions) error {
	if f.hasServer.Load() {
		return errors.New("a Forwarder that has a Server is reconfigured through it")
	}
	f.reconfiguring.Lock()
	defer f.reconfiguring.Unlock()
	next, err := f.newRouting(options)
	if err == nil {
		f.install(next)
	}
	return err
}

// Reconfigure replaces the options of the Server and its Forwarder, but for the
// Sockets, Forwarder, Checker and Logger in them. No query is lost, and answers stay
// cached unless the change bears on them. After an error nothing has changed.
func (s *Server) Reconfigure(options Options, forwarding ForwarderOptions) error {
	s.listening.Lock()
	defer s.listening.Unlock()
	if s.accepting.Err() != nil {
		return net.ErrClosed
	}
	f, before := s.forwarder, s.forwarder.routing.Load()
	next, err := f.newRouting(forwarding)
	if err != nil {
		return err
	}
	settings, listeners, err := s.prepare(options, next)
	if err != nil {
		return err
	}
	f.install(next)
	old := s.settings.Swap(settings)
	if old.answerMandatoryMX != settings.answerMandatoryMX || !slices.Equal(old.searchDomains, settings.searchDomains) {
		f.cache.Flush(func(k cache.Key) bool { return k.Form() != name.Plain })
	}
	moved := !slices.Equal(s.listeners, listeners)
	s.switchListeners(listeners)
	for u, p := range next.peers {
		if moved || before.peers[u] == nil {
			f.client.CheckForLoop(p)
		}
	}
	return nil
}

// prepare does all that can fail. It binds the addresses that are new.
func (s *Server) prepare(options Options, routes *routing) (settings *serverSettings, listeners []*listener, err error) {
	if len(options.Addrs)+len(s.inherited) == 0 || options.ClientRate < 0 {
		return nil, nil, errors.New("a Server needs an address, and a rate that is not negative")
	}
	settings = &serverSettings{allowedClients: slices.Clone(options.AllowClients), clientRate: options.ClientRate, answerMandatoryMX: options.AnswerMandatoryMX}
	for _, text := range options.SearchDomains {
		domain, err := dnsname.Normalize(text)
		if err != nil {
			return nil, nil, fmt.Errorf("search domain %q: %w", text, err)
		}
		settings.searchDomains = append(settings.searchDomains, domain)
	}
	for _, l := range s.inherited {
		if err := routes.checkApartFrom(l.inherited[0].Addrs()...); err != nil {
			return nil, nil, err
		}
	}
	listeners = slices.Clone(s.inherited)
	for _, addr := range options.Addrs {
		addr = netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
		if slices.ContainsFunc(s.inherited, func(l *listener) bool { return l.inherits(addr) }) {
			continue
		}
		l, err := s.bind(addr, routes, listeners)
		if err != nil {
			s.closeUnused(listeners)
			return nil, nil, err
		}
		listeners = append(listeners, l)
	}
	return settings, listeners, nil
}

func (s *Server) bind(addr netip.AddrPort, routes *routing, taken []*listener) (*listener, error) {
	kept := slices.IndexFunc(s.listeners, func(l *listener) bool { return (l.asked == addr || l.addr == addr) && !slices.Contains(taken, l) })
	if kept >= 0 {
		addr = s.listeners[kept].addr
	}
	if err := routes.checkApartFrom(addr); err != nil {
		return nil, err
	}
	if kept >= 0 {
		return s.listeners[kept], nil
	}
	for _, l := range s.listeners {
		if old := l.addr.Addr(); l.addr.Port() == addr.Port() && old.Is4() == addr.Addr().Is4() && old.IsUnspecified() != addr.Addr().IsUnspecified() {
			return nil, fmt.Errorf("%s overlaps %s, which is being served, so that change needs a restart", addr, l.addr)
		}
	}
	return listen(addr)
}

func (r *routing) checkApartFrom(own ...netip.AddrPort) error {
	for u := range r.peers {
		if slices.ContainsFunc(own, u.Reaches) {
			return fmt.Errorf("upstream %s is this server itself, so queries would loop; name another upstream", u.Label())
		}
	}
	return nil
}

func (s *Server) closeUnused(listeners []*listener) {
	for _, l := range listeners {
		if !slices.Contains(s.listeners, l) {
			l.close()
		}
	}
}

func (s *Server) switchListeners(next []*listener) {
	for _, l := range s.listeners {
		if !slices.Contains(next, l) {
			l.stopReading()
		}
	}
	for _, l := range next {
		if slices.Contains(s.listeners, l) {
			continue
		}
		for _, tcp := range l.tcp {
			s.working.Go(func() { s.acceptStreams(tcp) })
		}
		for _, socket := range l.udp {
			s.working.Go(func() { s.serveUDP(socket) })
		}
	}
	s.listeners = next
}
