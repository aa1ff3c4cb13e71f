package resolver

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/upstream"
	"github.com/strongname/strongname/udf/name"
)

// DefaultCacheBytes holds about 70,000 typical answers.
const DefaultCacheBytes = 16 << 20

// ForwarderOptions configure a [Forwarder].
type ForwarderOptions struct {
	// Upstreams get the names that no route takes, the fastest that works first.
	// All or none must be encrypted. While there are none, those names fail.
	Upstreams []Upstream
	// Routes send some domains elsewhere. The longest domain that matches wins.
	Routes []Route
	// Hosts are answered without asking. Strong names among them are ignored.
	Hosts []Host
	// TrustAD says whose AD bit is passed on.
	TrustAD Trust
	// NoStale turns off answering from expired data while the upstreams fail.
	NoStale bool
	// DNSSEC is off unless its Validate is set.
	DNSSEC DNSSEC
	// CacheBytes bounds the cache. Zero means [DefaultCacheBytes].
	CacheBytes int
	// Logger may be nil.
	Logger *slog.Logger
}

// A Forwarder asks upstreams and caches their answers. It implements
// [policy.DNS] and is safe for concurrent use. Lookups for outgoing mail and the
// operator are kept apart from those that DNS clients and incoming senders cause.
type Forwarder struct {
	routing atomic.Pointer[routing]
	// reconfiguring is held while routing is replaced.
	reconfiguring                      sync.Mutex
	cache                              *cache.Cache
	client                             *upstream.Client
	flights                            flights
	ownValidation, strangersValidation atomic.Pointer[validation]
	validations                        [len(validationStatuses)]atomic.Uint64
	// hasServer is set by Listen: the cache then holds that server's verdicts.
	hasServer atomic.Bool
	now       func() cache.UnixTime
	log       *slog.Logger
}

// NewForwarder opens no connection until one is needed.
func NewForwarder(options ForwarderOptions) (*Forwarder, error) {
	f := &Forwarder{
		cache:   cache.New(DefaultCacheBytes),
		flights: flights{byKey: map[flightKey]*flight{}},
		now:     func() cache.UnixTime { return cache.UnixTime(time.Now().Unix()) },
		log:     cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
	}
	f.client = upstream.NewClient(upstream.Options{Finished: finishExchanges, Now: func() cache.UnixTime { return f.now() }, Logger: f.log})
	f.routing.Store(new(routing))
	f.forgetProofs()
	next, err := f.newRouting(options)
	if err != nil {
		return nil, err
	}
	f.install(next)
	return f, nil
}

// Close ends the connections to upstreams, which otherwise end when idle.
func (f *Forwarder) Close() {
	for _, p := range f.routing.Load().peers {
		p.Close()
	}
}

// Flush forgets the cached answers for a domain and the names beneath it, in
// plain and strong form, and returns their number. The domain "." is everything.
// All DNSSEC keys go too. Policies are the Checker's, and stay.
func (f *Forwarder) Flush(domain string) (int, error) {
	normal, err := dnsname.Normalize(domain)
	if err != nil {
		return 0, fmt.Errorf("%q is not a domain: %w", domain, err)
	}
	top, err := dnswire.ParseName(normal)
	if err != nil {
		return 0, err
	}
	top = appendPlainName(nil, top)
	f.forgetProofs()
	var plain dnswire.Name
	return f.cache.Flush(func(k cache.Key) bool {
		plain = appendPlainName(plain[:0], k.Name)
		return dnswire.Within(plain, top)
	}), nil
}

// forAsker marks a key as our own, unless a stranger caused the lookup.
func forAsker(ctx context.Context, k cache.Key) cache.Key {
	if stranger.Marked(ctx) {
		return k
	}
	return k.With(cache.Own)
}

// forward returns what the upstreams say, with no regard to policies. It is for
// finding policies and mail hosts, so it is never stale and passes over the hosts
// file, where a line such as "127.0.1.1 example.com" would hide a policy.
func (f *Forwarder) forward(ctx context.Context, k cache.Key) *cache.Answer {
	if f.routing.Load().hosts.Has(k) {
		k = k.With(cache.PastHosts)
	}
	return f.await(ctx, forAsker(ctx, k), false)
}

// forwardOrStale is forward for an answer that goes to a DNS client.
func (f *Forwarder) forwardOrStale(ctx context.Context, k cache.Key) *cache.Answer {
	return f.await(ctx, k, true)
}

func (f *Forwarder) await(ctx context.Context, k cache.Key, takesStale bool) *cache.Answer {
	if k.Form() == name.Compatible {
		k = k.With(cache.Unchecked)
	}
	now := f.now()
	cached := f.cache.Get(k, now)
	if cached == nil || cached.Stale && !takesStale || k.Form() == name.Mandatory {
		return f.fetchAndWait(ctx, k, takesStale)
	}
	if f.cache.ClaimPrefetch(k, cached, now) {
		out := upstream.NewOutbox()
		defer out.Release()
		f.fetch(k, nil, out)
	}
	return cached
}

// ask returns an upstream's reply with no record left out, or else the failure to
// give. It follows the routes, and uses neither the cache nor the host's own data.
func (f *Forwarder) ask(ctx context.Context, k cache.Key) (*dns.Msg, *cache.Answer) {
	a := f.fetchAndWait(ctx, forAsker(ctx, k).With(cache.Raw|cache.Unchecked), false)
	if !dnswire.IsAnswer(a.Rcode()) || k.Form() == name.Mandatory {
		return nil, a
	}
	reply, err := a.Unpack(a.Made)
	if err != nil {
		return nil, cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Code: dns.ExtendedErrorCodeInvalidData, Text: err.Error()})
	}
	return reply, nil
}

// route returns our own answer, or else the peers to ask.
func (f *Forwarder) route(k cache.Key) (*cache.Answer, []*upstream.Peer) {
	switch form := k.Form(); {
	case form == name.Mandatory:
		return cache.Failure(k, dns.RcodeNameError, dnswire.Reason{Text: "a mandatory name is never sent upstream"}), nil
	case form != name.Plain && !k.Has(cache.Unchecked):
		return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Text: "the name was not checked"}), nil
	case f.client.NoteProbe(k.Name):
		return cache.Failure(k, dns.RcodeNameError, dnswire.Reason{Text: "forwarding loop"}), nil
	}
	return f.routing.Load().find(k, f.now)
}

// guard turns a panic into SERVFAIL.
func (f *Forwarder) guard(k cache.Key, resolve func() *cache.Answer) (a *cache.Answer) {
	defer func() {
		if cause := recover(); cause != nil {
			f.log.Error("panic while resolving", "cause", cause, "stack", string(debug.Stack()))
			a = cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Text: "internal error"})
		}
	}()
	return resolve()
}

func packOrFail(k cache.Key, content *dns.Msg, why *dnswire.Reason, now cache.UnixTime) *cache.Answer {
	a, err := cache.NewAnswer(k, content, why, now, cache.MaxTTL)
	if err != nil {
		return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Code: dns.ExtendedErrorCodeInvalidData, Text: err.Error()})
	}
	return a
}
