package policy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strongname/strongname/policy/internal/fetch"
	"github.com/strongname/strongname/policy/internal/fleet"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// Options configure a [Checker].
type Options struct {
	// DNS is required unless Offline is set. It must not lead back to a resolver that asks this Checker.
	DNS DNS
	// StateDir is required, and is created if need be. Processes may share one.
	StateDir string
	// AllowPrivate permits connections to loopback, private and link-local addresses.
	AllowPrivate bool
	// Strict turns best effort off.
	Strict bool
	// Offline makes checks use only the state directory, and Redis if that is set.
	Offline bool
	// Redis is optional, and is used beside the state directory.
	Redis RedisOptions
	// Refresh is how often an authority's rules are fetched again while its names are in use. Zero means a minute.
	Refresh time.Duration
	// Logger may be nil.
	Logger *slog.Logger
}

// RedisOptions name a Redis server, 6.2 or later, through which the Checkers of
// several machines agree on what has been seen and on the highest serials.
type RedisOptions struct {
	// URL is redis://[USER@]HOST[:PORT][/DATABASE], the same with rediss:// for
	// TLS, or unix://PATH. With "", nothing is shared.
	URL      string
	Password string
	// TLS is for rediss://. Nil means the public CAs and no client certificate.
	TLS *tls.Config
}

// A Checker finds and judges policies. It is safe for concurrent use.
type Checker struct {
	dns          DNS
	strict       bool
	offline      bool
	refreshEvery time.Duration
	now          func() time.Time
	log          *slog.Logger

	store   *store.Store
	fleet   *fleet.Fleet // nil without Redis
	origins [originCount]*originChecker

	generation atomic.Uint64
	counters   counters
	publishers *fetch.Publishers
}

// NewChecker opens the state directory. Call [Checker.Close] when done.
func NewChecker(options Options) (*Checker, error) {
	return newChecker(options, defaultAllowances, fleet.DefaultTiming, time.Now)
}

func newChecker(options Options, allowances [originCount]allowance, timing fleet.Timing, now func() time.Time) (c *Checker, err error) {
	if options.Offline {
		options.DNS = noDNS{}
	}
	if options.DNS == nil || options.StateDir == "" {
		return nil, errors.New("a Checker needs DNS and a state directory")
	}
	c = &Checker{
		dns: options.DNS, strict: options.Strict, offline: options.Offline, refreshEvery: cmp.Or(options.Refresh, defaultRefresh),
		publishers: fetch.NewPublishers(), now: now, log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
	}
	var shelves []store.Allowance
	for _, a := range allowances {
		shelves = append(shelves, a.disk)
	}
	c.store, err = store.Open(options.StateDir, shelves, c.log)
	if err != nil {
		return nil, fmt.Errorf("state directory %s: %w", options.StateDir, err)
	}
	if redis := options.Redis; redis.URL != "" {
		c.fleet, err = fleet.Join(fleet.Options{
			URL: redis.URL, Password: redis.Password, TLS: redis.TLS, LookupIP: redisLookup(options), Timing: timing, Store: c.store, Logger: c.log,
		})
		if err != nil {
			return nil, errors.Join(fmt.Errorf("the settings for Redis: %w", err), c.store.Close())
		}
	}
	for origin, a := range allowances {
		c.origins[origin] = newOriginChecker(c, Origin(origin), a, locator.Client{DNS: options.DNS, AllowPrivate: options.AllowPrivate})
	}
	return c, nil
}

// redisLookup lets an offline Checker ask the host's resolver, which cannot lead back to it.
func redisLookup(options Options) func(context.Context, string) ([]netip.Addr, error) {
	if !options.Offline {
		return options.DNS.LookupIP
	}
	return func(ctx context.Context, host string) ([]netip.Addr, error) {
		return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}
}

// Close ends the fetches under way. Later checks find only what is in memory.
func (c *Checker) Close() error {
	for _, o := range c.origins {
		o.stopFetching()
	}
	return errors.Join(c.fleet.Close(), c.store.Close())
}

// Check judges a name. It has no error to ignore: a fault, a limit or the end
// of ctx gives [Unavailable] without best effort.
func (c *Checker) Check(ctx context.Context, n name.Name, origin Origin) Result {
	return c.check(ctx, n, origin, whenDue)
}

// Confirm is like [Checker.Check], but asks for each authority's rules afresh and
// waits for them. Call it before a refusal that cannot be taken back, and refuse
// only if its result is not [Result.Stale].
func (c *Checker) Confirm(ctx context.Context, n name.Name, origin Origin) Result {
	return c.check(ctx, n, origin, afresh)
}

func (c *Checker) check(ctx context.Context, n name.Name, origin Origin, when refreshTime) Result {
	labels := n.Labels()
	if len(labels) == 0 {
		return Result{Name: n, Status: Plain, Reason: "the name has no fingerprint"}
	}
	findings := refuseUnread(labels)
	if findings == nil {
		findings = make([]Finding, len(labels))
		var others sync.WaitGroup
		for i := 1; i < len(labels); i++ {
			others.Go(func() { findings[i] = c.checkLabel(ctx, n, labels[i], origin, when) })
		}
		findings[0] = c.checkLabel(ctx, n, labels[0], origin, when)
		others.Wait()
	}
	result := combine(n, findings, c.strict)
	c.counters.count(origin, result)
	return result
}

// refuseUnread finds the labels that no document could make good.
func refuseUnread(labels []name.Label) []Finding {
	var refused []Finding
	for _, label := range labels {
		finding := Finding{Fingerprint: label.Fingerprint}
		if label.Err != nil {
			refused = append(refused, finding.with(Malformed, label.Err))
		} else if err := label.Fingerprint.CheckStrength(); err != nil {
			refused = append(refused, finding.with(Weak, err))
		}
	}
	return refused
}

// checkLabel is the whole way from a fingerprint to its verdict.
func (c *Checker) checkLabel(ctx context.Context, n name.Name, label name.Label, origin Origin, when refreshTime) (finding Finding) {
	finding.Fingerprint = label.Fingerprint
	defer func() {
		if cause := recover(); cause != nil {
			c.log.Error("panic while checking a name", "cause", cause, "stack", string(debug.Stack()))
			finding = Finding{Fingerprint: label.Fingerprint}.with(Unavailable, errors.New("internal error"))
		}
	}()
	o, domains := c.origins[origin], vouchingDomains(n, label)

	// Recall the document from memory, the state directory or Redis.
	policy, source, err := o.recall(ctx, domains, label.Fingerprint)
	if err != nil {
		return finding.with(Unavailable, err)
	}

	// Or else fetch it.
	if policy.document == nil {
		found, err := o.search(ctx, label)
		finding.Steps, finding.URL = found.steps, found.url
		if err != nil {
			return o.judgeMissing(ctx, finding, domains, err)
		}
		policy, source = found.kept, FromNetwork
	}
	finding.Document, finding.ServedBy, finding.Source = policy.document, policy.servedBy, source

	// Follow an authority to its current rules.
	if policy.document.signers != nil {
		current, err := o.follow(ctx, n, label.Fingerprint, policy, when)
		finding.Steps = append(finding.Steps, current.steps...)
		if errors.Is(err, errNoRules) {
			return finding.with(Invalid, err)
		} else if err != nil {
			return finding.with(Unavailable, fmt.Errorf("the authority's current rules are not known: %w", err))
		}
		finding.Document, finding.Warning, finding.recheck = current.document, current.warning(), c.now().Add(c.refreshEvery)
	}

	// Judge the rules for this name, at this time.
	if status, err := finding.Document.judge(label.Fingerprint, n.Plain(), c.now()); err != nil {
		return finding.with(status, err)
	}
	// If this name worked now, a restart could quietly drop it to best effort.
	if policy.unsaved && n.Form() == name.Compatible && !c.strict {
		return finding.with(Unavailable, errors.New("the policy matches, but the state directory cannot record that it was seen"))
	}
	finding.Status, finding.Reason = Verified, "policy from "+policy.servedBy
	return finding
}

// judgeMissing allows best effort only if the search showed that there is no policy, and none was ever seen.
func (o *originChecker) judgeMissing(ctx context.Context, finding Finding, domains []string, searchErr error) Finding {
	switch {
	case errors.Is(searchErr, errMismatch):
		return finding.with(Mismatch, searchErr)
	case !errors.Is(searchErr, errAbsent):
		return finding.with(Unavailable, searchErr)
	}
	// Asked only now, since another check or process may have learnt it meanwhile.
	if err := o.confirmNeverSeen(ctx, domains, finding.Fingerprint); err != nil {
		return finding.with(Unavailable, fmt.Errorf("%w, and %w", searchErr, err))
	}
	finding.neverSeen = true
	return finding.with(Unavailable, searchErr)
}
