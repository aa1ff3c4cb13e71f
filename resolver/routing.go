package resolver

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/resolver/dnssec"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/local"
	"github.com/strongname/strongname/resolver/internal/upstream"
	"github.com/strongname/strongname/udf/name"
)

// A Route sends a domain and the names beneath it to upstreams of its own, and
// never to the others.
type Route struct {
	Domain string
	// Upstreams must be all encrypted or all not.
	Upstreams []Upstream
}

// Trust is the set of upstreams whose AD bit is believed.
type Trust uint8

// The path to any other upstream proves nothing about who set the bit.
const (
	// TrustEncrypted is those reached over TLS, HTTPS or QUIC.
	TrustEncrypted Trust = iota
	// TrustLoopback is those, and those on a loopback address.
	TrustLoopback
	// TrustNone is none.
	TrustNone
)

// A routing is all that a Forwarder takes from its options. It never changes.
type routing struct {
	peers    map[Upstream]*upstream.Peer
	defaults []*upstream.Peer
	// nearby are the defaults on a private network, which may know its reverse zones.
	nearby []*upstream.Peer
	// routes is keyed by domain, in wire form.
	routes     map[string][]*upstream.Peer
	hosts      local.Hosts
	trust      Trust
	noStale    bool
	cacheBytes int
	dnssec     DNSSEC
	anchors    *dnssec.Anchors
}

// newRouting keeps the peers that the Forwarder has, with their health and connections.
func (f *Forwarder) newRouting(options ForwarderOptions) (r *routing, err error) {
	r = &routing{
		peers: map[Upstream]*upstream.Peer{}, routes: map[string][]*upstream.Peer{}, hosts: newHostTable(options.Hosts, f.log),
		trust: options.TrustAD, noStale: options.NoStale, cacheBytes: cmp.Or(options.CacheBytes, DefaultCacheBytes),
	}
	r.dnssec = options.DNSSEC
	if r.anchors, err = r.dnssec.anchors(); err != nil {
		return nil, err
	}
	known := f.routing.Load().peers
	if r.defaults, err = r.addPeers(options.Upstreams, known); err != nil {
		return nil, err
	}
	r.nearby = slices.DeleteFunc(slices.Clone(r.defaults), func(p *upstream.Peer) bool { return !p.Private })
	for _, route := range options.Routes {
		if err := r.addRoute(route, known); err != nil {
			return nil, fmt.Errorf("route for %q: %w", route.Domain, err)
		}
	}
	return r, nil
}

func (r *routing) addRoute(route Route, known map[Upstream]*upstream.Peer) error {
	domain, err := dnsname.NormalizeHost(route.Domain)
	if err != nil {
		return err
	}
	wire, err := dnswire.ParseName(domain)
	switch {
	case err != nil:
		return err
	case cache.IsStrong(domain):
		return errors.New("a strong name is looked up under its plain name, so route that")
	case len(route.Upstreams) == 0:
		return errors.New("it has no upstream")
	case r.routes[string(wire)] != nil:
		return errors.New("the domain has two routes; list its upstreams in one")
	}
	r.routes[string(wire)], err = r.addPeers(route.Upstreams, known)
	return err
}

func (r *routing) addPeers(upstreams []Upstream, known map[Upstream]*upstream.Peer) (peers []*upstream.Peer, err error) {
	if err := checkUpstreams(upstreams); err != nil {
		return nil, err
	}
	for _, u := range upstreams {
		p := cmp.Or(r.peers[u], known[u])
		if p == nil || p.HasOldRoots() {
			if p, err = upstream.NewPeer(u.address); err != nil {
				return nil, err
			}
		}
		r.peers[u] = p
		if !slices.Contains(peers, p) {
			peers = append(peers, p)
		}
	}
	return peers, nil
}

// install forgets the answers that the new routing might not give.
func (f *Forwarder) install(next *routing) {
	for _, p := range next.peers {
		p.SetDomains(next.domainsOf(p))
	}
	previous := f.routing.Swap(next)
	f.cache.Resize(next.cacheBytes)
	switch {
	case !previous.asksAsDoes(next):
		f.forgetProofs()
		f.cache.Flush(func(cache.Key) bool { return true })
	case !previous.hosts.Equal(next.hosts):
		f.cache.Flush(func(k cache.Key) bool { return k.Form() != name.Plain || next.hosts.Has(k) })
	}
	for u, p := range previous.peers {
		if next.peers[u] != p { // the last flights may still start an attempt
			time.AfterFunc(2*upstream.Timeout, p.Close)
		}
	}
}

func (r *routing) asksAsDoes(other *routing) bool {
	return r.dnssec.equal(other.dnssec) && r.trust == other.trust && r.noStale == other.noStale && samePeers(r.defaults, other.defaults) && maps.EqualFunc(r.routes, other.routes, samePeers)
}

func samePeers(a, b []*upstream.Peer) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(p *upstream.Peer) bool {
		return !slices.ContainsFunc(b, func(q *upstream.Peer) bool { return p.Address == q.Address })
	})
}

// find returns our own answer, or else the peers to ask.
func (r *routing) find(k cache.Key, now func() cache.UnixTime) (*cache.Answer, []*upstream.Peer) {
	zone, kind := local.FindZone(k)
	routed := r.routeFor(k)
	if !k.Has(cache.Raw | cache.PastHosts) {
		if content := r.hosts.Answer(k); content != nil && kind != local.Localhost {
			return packLocal(k, content, now()), nil
		}
	}
	switch {
	case routed != nil && kind != local.Localhost:
		return nil, routed
	case kind == local.None:
		return nil, r.defaults
	case kind == local.Private && len(r.nearby) > 0:
		return nil, r.nearby
	}
	return packLocal(k, local.AnswerZone(k, zone, kind), now()), nil
}

func (r *routing) routeFor(k cache.Key) []*upstream.Peer {
	rest := k.Name
	if len(r.routes) == 0 || rest.IsRoot() {
		return nil
	}
	if k.Type == dns.TypeDS { // it lives in the parent zone
		rest = rest.Parent()
	}
	if k.Form() != name.Plain { // forwarded as asked, it must go where its plain name would
		if peers := r.longestRoute(appendPlainName(nil, rest)); peers != nil {
			return peers
		}
	}
	return r.longestRoute(rest)
}

func (r *routing) longestRoute(rest dnswire.Name) []*upstream.Peer {
	for ; !rest.IsRoot(); rest = rest.Parent() {
		if peers := r.routes[string(rest)]; peers != nil {
			return peers
		}
	}
	return nil
}

// domainsOf returns a domain for each way that leads to a peer; "" is the root.
func (r *routing) domainsOf(p *upstream.Peer) (domains []string) {
	// Each costs a query at every check for a loop.
	const most = 8
	if slices.Contains(r.defaults, p) {
		domains = append(domains, "")
	}
	for wire, peers := range r.routes {
		if slices.Contains(peers, p) && len(domains) < most {
			domains = append(domains, dnswire.Name(wire).String())
		}
	}
	return domains
}

// appendPlainName appends a name less its "mm--" labels.
func appendPlainName(plain, rest dnswire.Name) dnswire.Name {
	for ; !rest.IsRoot(); rest = rest.Parent() {
		if !rest.HasPrefix(name.Prefix) {
			label, _ := dnswire.CutLabel(rest)
			plain = append(append(plain, byte(len(label))), label...)
		}
	}
	return append(plain, 0)
}

// trustFor picks the peers whose AD bit is believed. There are none for strong
// names, which get AD from their policy alone, or while we validate.
func (r *routing) trustFor(k cache.Key) func(*upstream.Peer) bool {
	switch {
	case r.trust == TrustNone || r.dnssec.Validate || k.Has(cache.Unchecked):
		return nil
	case r.trust == TrustLoopback:
		return func(p *upstream.Peer) bool { return p.IsEncrypted() || p.Loopback }
	}
	return (*upstream.Peer).IsEncrypted
}
