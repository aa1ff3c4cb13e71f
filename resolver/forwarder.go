package resolver

import (
	"cmp"
	"context"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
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
	cache                              *cache
	flights                            flights
	ownValidation, strangersValidation atomic.Pointer[validation]
	// strangerPorts has a place for each UDP socket that is open for a stranger.
	strangerPorts chan struct{}
	validations   [len(validationStatuses)]atomic.Uint64
	// probes maps the key of each loop check under way to its peer.
	probes sync.Map
	// hasServer is set by Listen: the cache then holds that server's verdicts.
	hasServer atomic.Bool
	now       func() unixTime
	log       *slog.Logger
}

// NewForwarder opens no connection until one is needed.
func NewForwarder(options ForwarderOptions) (*Forwarder, error) {
	f := &Forwarder{
		strangerPorts: make(chan struct{}, shareOfDescriptors(maxStrangerPorts)),
		cache:         newCache(DefaultCacheBytes),
		flights:       flights{byKey: map[string]*flight{}},
		now:           func() unixTime { return unixTime(time.Now().Unix()) },
		log:           cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
	}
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
		p.close()
	}
}

// forward returns what the upstreams say, with no regard to policies. It is for
// finding policies and mail hosts, so it is never stale and passes over the hosts
// file, where a line such as "127.0.1.1 example.com" would hide a policy.
func (f *Forwarder) forward(ctx context.Context, k key) *answer {
	if f.routing.Load().hosts.has(k) {
		k = k.with(variantPastHosts)
	}
	return f.await(ctx, k.forAsker(ctx), false)
}

// forwardOrStale is forward for an answer that goes to a DNS client.
func (f *Forwarder) forwardOrStale(ctx context.Context, k key) *answer { return f.await(ctx, k, true) }

func (f *Forwarder) await(ctx context.Context, k key, takesStale bool) *answer {
	if k.form() == name.Compatible {
		k = k.with(variantUnchecked)
	}
	now := f.now()
	cached := f.cache.get(k, now)
	if cached == nil || cached.stale && !takesStale || k.form() == name.Mandatory {
		return f.fetchAndWait(ctx, k, takesStale)
	}
	if f.cache.claimPrefetch(k, cached, now) {
		b := newBatch()
		defer b.release()
		f.fetch(k, nil, b)
	}
	return cached
}

// ask returns an upstream's reply with no record left out, or else the failure to
// give. It follows the routes, and uses neither the cache nor the host's own data.
func (f *Forwarder) ask(ctx context.Context, k key) (*dns.Msg, *answer) {
	a := f.fetchAndWait(ctx, k.forAsker(ctx).with(variantRaw|variantUnchecked), false)
	if !dnswire.IsAnswer(a.rcode()) || k.form() == name.Mandatory {
		return nil, a
	}
	reply, err := a.unpack(a.made)
	if err != nil {
		return nil, failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeInvalidData, err.Error()})
	}
	return reply, nil
}

func (f *Forwarder) fetchAndWait(ctx context.Context, k key, takesStale bool) *answer {
	b, result := newBatch(), make(chan *answer, 1)
	f.fetch(k, &waiter{result: result, takesStale: takesStale}, b)
	b.release()
	select {
	case a := <-result:
		return a
	case <-ctx.Done():
		return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeOther, ctx.Err().Error()})
	}
}

// fetch has an answer delivered to w, if it is not nil, and never waits. Every
// question for an upstream passes through here.
func (f *Forwarder) fetch(k key, w *waiter, b *batch) {
	epoch := f.cache.epoch.Load() // before the routing, which is replaced before the epoch ends
	var peers []*peer
	own := f.guard(k, func() (own *answer) {
		own, peers = f.route(k)
		return own
	})
	if own != nil {
		if w != nil {
			w.deliver(own, b)
		}
		return
	}
	if flight := f.flights.join(k, epoch, w); flight != nil {
		flight.forwarder, flight.peers = f, peers
		if f.validates(k) {
			flight.beginWith(f.fetchValidated)
		} else {
			flight.begin(b)
		}
	}
}

// route returns our own answer, or else the peers to ask.
func (f *Forwarder) route(k key) (*answer, []*peer) {
	switch form := k.form(); {
	case form == name.Mandatory:
		return failure(k, dns.RcodeNameError, reason{dns.ExtendedErrorCodeOther, "a mandatory name is never sent upstream"}), nil
	case form != name.Plain && k.variant()&variantUnchecked == 0:
		return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeOther, "the name was not checked"}), nil
	case f.isOwnProbe(k):
		return failure(k, dns.RcodeNameError, reason{dns.ExtendedErrorCodeOther, "forwarding loop"}), nil
	}
	return f.routing.Load().find(k, f.now)
}

// guard turns a panic into SERVFAIL.
func (f *Forwarder) guard(k key, resolve func() *answer) (a *answer) {
	defer func() {
		if cause := recover(); cause != nil {
			f.log.Error("panic while resolving", "cause", cause, "stack", string(debug.Stack()))
			a = failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeOther, "internal error"})
		}
	}()
	return resolve()
}
