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
	peers    map[Upstream]*peer
	defaults []*peer
	// nearby are the defaults on a private network, which may know its reverse zones.
	nearby []*peer
	// routes is keyed by domain, in wire form.
	routes     map[string][]*peer
	hosts      hostTable
	trust      Trust
	noStale    bool
	cacheBytes int
	dnssec     DNSSEC
	anchors    *dnssec.Anchors
}

// newRouting keeps the peers that the Forwarder has, with their health and connections.
func (f *Forwarder) newRouting(options ForwarderOptions) (r *routing, err error) {
	r = &routing{
		peers: map[Upstream]*peer{}, routes: map[string][]*peer{}, hosts: newHostTable(options.Hosts, f.log),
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
	r.nearby = slices.DeleteFunc(slices.Clone(r.defaults), func(p *peer) bool { return !p.private })
	for _, route := range options.Routes {
		if err := r.addRoute(route, known); err != nil {
			return nil, fmt.Errorf("route for %q: %w", route.Domain, err)
		}
	}
	return r, nil
}

func (r *routing) addRoute(route Route, known map[Upstream]*peer) error {
	domain, err := dnsname.NormalizeHost(route.Domain)
	if err != nil {
		return err
	}
	k, err := newKey(domain, dns.TypeA, 0)
	switch {
	case err != nil:
		return err
	case isStrong(domain):
		return errors.New("a strong name is looked up under its plain name, so route that")
	case len(route.Upstreams) == 0:
		return errors.New("it has no upstream")
	case r.routes[string(k.name())] != nil:
		return errors.New("the domain has two routes; list its upstreams in one")
	}
	r.routes[string(k.name())], err = r.addPeers(route.Upstreams, known)
	return err
}

func (r *routing) addPeers(upstreams []Upstream, known map[Upstream]*peer) (peers []*peer, err error) {
	if err := checkUpstreams(upstreams); err != nil {
		return nil, err
	}
	for _, u := range upstreams {
		p := cmp.Or(r.peers[u], known[u])
		if p == nil || p.hasOldRoots() {
			if p, err = newPeer(u); err != nil {
				return nil, err
			}
		}
		if r.peers[u] = p; !slices.Contains(peers, p) {
			peers = append(peers, p)
		}
	}
	return peers, nil
}

// install forgets the answers that the new routing might not give.
func (f *Forwarder) install(next *routing) {
	previous := f.routing.Swap(next)
	f.cache.resize(next.cacheBytes)
	switch {
	case !previous.asksAsDoes(next):
		f.forgetProofs()
		f.cache.flush(func(key) bool { return true })
	case !previous.hosts.equal(next.hosts):
		f.cache.flush(func(k key) bool { return k.form() != name.Plain || next.hosts.has(k) })
	}
	for u, p := range previous.peers {
		if next.peers[u] != p { // the last flights may still start an attempt
			time.AfterFunc(2*upstreamTimeout, p.close)
		}
	}
}

func (r *routing) asksAsDoes(other *routing) bool {
	return r.dnssec.equal(other.dnssec) && r.trust == other.trust && r.noStale == other.noStale && samePeers(r.defaults, other.defaults) && maps.EqualFunc(r.routes, other.routes, samePeers)
}

func samePeers(a, b []*peer) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(p *peer) bool {
		return !slices.ContainsFunc(b, func(q *peer) bool { return p.Upstream == q.Upstream })
	})
}

// find returns our own answer, or else the peers to ask.
func (r *routing) find(k key, now func() unixTime) (*answer, []*peer) {
	zone, kind := findLocalZone(k)
	routed := r.routeFor(k)
	if k.variant()&(variantRaw|variantPastHosts) == 0 {
		if content := r.hosts.answer(k); content != nil && kind != zoneLocalhost {
			return packLocal(k, content, now()), nil
		}
	}
	switch {
	case routed != nil && kind != zoneLocalhost:
		return nil, routed
	case kind == zoneNone:
		return nil, r.defaults
	case kind == zonePrivate && len(r.nearby) > 0:
		return nil, r.nearby
	}
	return packLocal(k, answerLocalZone(k, zone, kind), now()), nil
}

func (r *routing) routeFor(k key) []*peer {
	rest := k.name()
	if len(r.routes) == 0 || rest[0] == 0 {
		return nil
	}
	if k.rrType() == dns.TypeDS { // it lives in the parent zone
		rest = rest[1+rest[0]:]
	}
	if k.form() != name.Plain { // forwarded as asked, it must go where its plain name would
		if peers := r.longestRoute(withoutStrongLabels(nil, rest)); peers != nil {
			return peers
		}
	}
	return r.longestRoute(rest)
}

func (r *routing) longestRoute(rest []byte) []*peer {
	for ; rest[0] != 0; rest = rest[1+rest[0]:] {
		if peers := r.routes[string(rest)]; peers != nil {
			return peers
		}
	}
	return nil
}

// domainsOf returns a domain for each way that leads to a peer; "" is the root.
func (r *routing) domainsOf(p *peer) (domains []string) {
	const most = 8
	if slices.Contains(r.defaults, p) {
		domains = append(domains, "")
	}
	for wire, peers := range r.routes {
		if slices.Contains(peers, p) && len(domains) < most {
			domain, _, _ := dns.UnpackDomainName([]byte(wire), 0) // we packed it
			domains = append(domains, domain)
		}
	}
	return domains
}

// believesAD is false for strong names, which get AD from their policy alone, and while we validate.
func (f *Forwarder) believesAD(p *peer, k key) bool {
	r := f.routing.Load()
	trust := r.trust
	return trust != TrustNone && !r.dnssec.Validate && k.variant()&variantUnchecked == 0 &&
		(p.endpoint.Authenticated() || trust == TrustLoopback && p.loopback)
}
