package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/singleflight"

	"github.com/strongname/strongname/internal/stagger"
	"github.com/strongname/strongname/udf/name"
)

// DefaultCacheBytes holds about 60,000 typical answers.
const DefaultCacheBytes = 16 << 20

const (
	// Under the 5 s after which a stub resolver gives up on us.
	upstreamTimeout = 3500 * time.Millisecond
	// Earlier attempts stay open, so a slow upstream can still win.
	nextUpstream = 400 * time.Millisecond
	// Each upstream is asked this often, since a packet may be lost.
	upstreamRounds = 2
)

// ForwarderOptions configure a [Forwarder].
type ForwarderOptions struct {
	// Upstreams are tried in this order, beginning with the last one that answered.
	Upstreams []Upstream
	// CacheBytes bounds the cache. Zero means [DefaultCacheBytes].
	CacheBytes int
	// Logger may be nil.
	Logger *slog.Logger
}

// A Forwarder asks upstreams and caches their answers. It implements
// [policy.DNS] and is safe for concurrent use.
type Forwarder struct {
	upstreams []Upstream
	preferred atomic.Int32
	failing   atomic.Bool
	cache     *cache
	inFlight  singleflight.Group
	// hasServer is set by Listen: the cache then holds that server's verdicts.
	hasServer atomic.Bool
	now       func() unixTime
	log       *slog.Logger
}

// NewForwarder opens no connection, and a Forwarder needs no closing.
func NewForwarder(options ForwarderOptions) (*Forwarder, error) {
	if len(options.Upstreams) == 0 || slices.Contains(options.Upstreams, Upstream{}) {
		return nil, errors.New("a Forwarder needs at least one upstream, from ParseUpstream")
	}
	return &Forwarder{
		upstreams: slices.Clone(options.Upstreams),
		cache:     newCache(cmp.Or(options.CacheBytes, DefaultCacheBytes)),
		now:       func() unixTime { return unixTime(time.Now().Unix()) },
		log:       cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
	}, nil
}

// forward returns what the upstreams say, with no regard to policies. Every
// query to an upstream passes through here.
func (f *Forwarder) forward(ctx context.Context, k key) *answer {
	switch k.form() {
	case name.Mandatory:
		return failure(k, dns.RcodeNameError, reason{dns.ExtendedErrorCodeOther, "a mandatory name is never sent upstream"})
	case name.Compatible:
		k = k.with(variantUnchecked)
	case name.Plain:
	}
	if cached := f.cache.get(k, f.now()); cached != nil {
		return cached
	}
	shared := f.inFlight.DoChan(string(k), func() (any, error) {
		return f.guard(k, func() *answer { return f.fill(context.WithoutCancel(ctx), k) }), nil
	})
	select {
	case result := <-shared:
		return result.Val.(*answer) //nolint:forcetypeassert // returned just above
	case <-ctx.Done():
		return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeOther, ctx.Err().Error()})
	}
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

func (f *Forwarder) fill(ctx context.Context, k key) *answer {
	if cached := f.cache.get(k, f.now()); cached != nil {
		return cached // another flight ended since the caller looked
	}
	reply, failed := f.ask(ctx, k)
	if failed != nil {
		return failed
	}
	why := reasonIn(reply)
	// Nothing authenticates the path to a plain upstream, so its AD bit proves nothing.
	reply.AuthenticatedData = false
	for _, section := range []*[]dns.RR{&reply.Answer, &reply.Ns, &reply.Extra} {
		*section = slices.DeleteFunc(*section, func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeOPT || rr.Header().Rrtype == dns.TypeTSIG
		})
	}
	dropStrongRecords(reply)
	a, err := newAnswer(k, reply, why, f.now(), maxTTL)
	if err != nil {
		return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeInvalidData, "the upstream's answer: " + err.Error()})
	}
	f.cache.put(k, a)
	return a
}

// ask returns an upstream's reply, or else the failure to give.
func (f *Forwarder) ask(ctx context.Context, k key) (*dns.Msg, *answer) {
	ctx, cancel := context.WithTimeout(ctx, upstreamTimeout)
	defer cancel()
	first, count := int(f.preferred.Load()), len(f.upstreams)
	delay := min(nextUpstream, upstreamTimeout/time.Duration(count+1))
	refusals := make([]atomic.Pointer[rcodeError], count)
	reply, ok, errs := stagger.First(ctx, upstreamRounds*count, delay, func(ctx context.Context, attempt int) (*dns.Msg, error) {
		index := (first + attempt) % count
		if refusal := refusals[index].Load(); refusal != nil {
			return nil, *refusal // that packet was not lost
		}
		reply, err := f.upstreams[index].exchange(ctx, k)
		if refusal, refused := errors.AsType[rcodeError](err); refused {
			refusals[index].Store(&refusal)
		} else if err == nil && index != first && f.preferred.CompareAndSwap(int32(first), int32(index)) {
			f.log.Debug("preferring another upstream", "upstream", f.upstreams[index].String())
		}
		return reply, err
	})
	if ok {
		if f.failing.Load() && f.failing.Swap(false) {
			f.log.Info("an upstream answers again")
		}
		return reply, nil
	}
	for i := range refusals {
		if refusal := refusals[i].Load(); refusal != nil {
			why := cmp.Or(refusal.why, &reason{dns.ExtendedErrorCodeOther, fmt.Sprintf("upstream %s: %v", f.upstreams[i], refusal)})
			return nil, failure(k, dns.RcodeServerFailure, *why)
		}
	}
	text := fmt.Sprintf("upstream %s: %s", f.upstreams[first], describeNetworkError(errs[0]))
	if !f.failing.Swap(true) {
		f.log.Warn("no upstream answered", "error", text)
	}
	failed := failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeNetworkError, text})
	failed.unanswered = true
	return nil, failed
}

// describeNetworkError leaves out our source port, which clients need not learn.
func describeNetworkError(err error) string {
	if errors.Is(err, net.ErrClosed) || errors.Is(err, context.DeadlineExceeded) {
		return "no reply in time"
	}
	if opErr, ok := errors.AsType[*net.OpError](err); ok {
		return opErr.Err.Error()
	}
	return err.Error()
}
