package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/policy/internal/fetch"
	"github.com/strongname/strongname/policy/internal/fleet"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// defaultRefresh is how long a withdrawn key can stay in use, against one fetch for each authority in
// use.
const defaultRefresh = time.Minute

// refreshTime is when an authority's rules are fetched again.
type refreshTime int

const (
	whenDue refreshTime = iota
	afresh
)

var (
	// errNoRules is the authority's own doing. Any other failure to follow it is temporary.
	errNoRules      = errors.New("the authority has no rules in force")
	errNotPublished = errors.New("no current rules are published")
	errUnfinished   = errors.New("the fetch of newer ones has not ended")
)

// A refusal is why published rules cannot be used.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func isRefusal(err error) bool {
	_, ok := errors.AsType[refusal](err)
	return ok
}

// Generation rises whenever this Checker sees an authority's rules change. What
// was derived from a result with [Result.Recheck] set is stale once it differs
// from its value before that check.
func (c *Checker) Generation() uint64 { return c.generation.Load() + c.fleet.Changes() }

// currentRules are an authority's latest. They may have expired.
type currentRules struct {
	document *Document
	steps    []locator.Step
	// unconfirmed is why the publisher has not just said so too, or nil.
	unconfirmed error
}

func (r currentRules) warning() string {
	if r.unconfirmed == nil {
		return ""
	}
	return printable.ASCII(fmt.Sprintf("the rules of serial %d stay in force: %v", r.document.revision.Serial, r.unconfirmed), maxLine)
}

// follow takes the latest rules that this node, the fleet or the publisher has, and keeps them.
func (o *originChecker) follow(ctx context.Context, n name.Name, fingerprint udf.UDF, authority kept, when refreshTime) (current currentRules, _ error) {
	known, floor, err := o.syncWithFleet(ctx, authority)
	if err != nil {
		return current, err
	}
	inForce := o.isInDate(known) && known.covers(n.Plain()) && !floor.IsAbove(known.revision)
	if !o.offline {
		r := refresh{authority: authority, fingerprint: fingerprint, floor: floor, inForce: inForce, when: when}
		current.steps, current.unconfirmed = o.refreshAt(ctx, publishers(authority.servedBy, n, known, inForce), r)
		known, _, err = o.loadAndKeepRules(ctx, authority)
	} else if when == afresh {
		current.unconfirmed = ErrOffline
	}

	switch cause := current.unconfirmed; {
	case err != nil:
		return current, err
	case known == nil && cause == nil:
		return current, errNoRules
	case known == nil && (isRefusal(cause) || errors.Is(cause, errNotPublished)):
		return current, fmt.Errorf("%w: %w", errNoRules, cause)
	case known == nil:
		return current, cause
	case floor.IsAbove(known.revision):
		return current, fmt.Errorf("%w: another node has seen serial %d, and only the rules of %d are to be had", errNoRules, floor.Serial, known.revision.Serial)
	}
	current.document = known
	return current, nil
}

// publishers returns the domains to ask for rules, the highest last. The one that
// served the authority is not enough: anyone who has a subdomain can serve that,
// and then keep back its updates.
func publishers(servedBy string, n name.Name, known *Document, inForce bool) (domains []string) {
	for _, domain := range dnsname.Ancestry(n.Plain()) {
		if !inForce || dnsname.Within(servedBy, domain) || slices.Contains(known.domains, domain) {
			domains = append(domains, domain)
		}
	}
	domains = domains[max(0, len(domains)-maxSearchDomains):]
	if !slices.Contains(domains, servedBy) {
		domains = slices.Insert(domains, 0, servedBy)
	}
	return domains
}

// A refresh is one check's need for an authority's published rules.
type refresh struct {
	authority   kept
	fingerprint udf.UDF
	floor       store.Revision
	// inForce means that the check has rules to go on with.
	inForce bool
	when    refreshTime
}

// An update is the rules to fetch from one domain. Once the fleet has a higher
// floor, a fetch from before that is no answer.
type update struct {
	publication
	floor store.Revision
}

// refreshAt asks every domain at once, and returns nil if that confirms the rules.
// Fetches that outlast the check's patience go on without it.
func (o *originChecker) refreshAt(ctx context.Context, domains []string, r refresh) ([]locator.Step, error) {
	ctx, stopWaiting := context.WithCancel(ctx)
	defer stopWaiting()
	if r.inForce && r.when == whenDue {
		var stopTimer context.CancelFunc
		ctx, stopTimer = context.WithTimeout(ctx, o.allowance.refreshWait)
		defer stopTimer()
	}
	// A dead subdomain must not hold up a client.
	anyWillDo := !r.inForce && r.when == whenDue && o.origin != OriginOperator

	steps, errs := make([][]locator.Step, len(domains)), make([]error, len(domains))
	var asking sync.WaitGroup
	for i, domain := range domains {
		asking.Go(func() {
			steps[i], errs[i] = o.awaitRefresh(ctx, update{publication{domain, r.fingerprint}, r.floor}, r)
			if errs[i] == nil && anyWillDo {
				stopWaiting()
			}
		})
	}
	asking.Wait()
	// What the domain that served the authority has may be newer than its parent's copy.
	if err := errs[slices.Index(domains, r.authority.servedBy)]; r.when == afresh && err != nil && !errors.Is(err, locator.ErrNotFound) {
		return slices.Concat(steps...), err
	}
	return slices.Concat(steps...), judgeRefresh(errs)
}

// judgeRefresh takes the word of the highest domain that has one. A domain above
// it that failed may have newer rules, so that leaves them unconfirmed.
func judgeRefresh(errs []error) error {
	if i := slices.IndexFunc(errs, isRefusal); i >= 0 {
		return errs[i]
	}
	for _, err := range slices.Backward(errs) {
		if !errors.Is(err, locator.ErrNotFound) {
			return err
		}
	}
	return errNotPublished
}

func (o *originChecker) awaitRefresh(ctx context.Context, at update, r refresh) (steps []locator.Step, err error) {
	maxAge := o.refreshEvery
	if !r.inForce || r.when == afresh {
		maxAge = min(maxAge, failureMemory)
		stopWaiting, err := o.fetcher.StartWaiting(at.domain)
		if err != nil {
			return nil, err
		}
		defer stopWaiting()
	}
	work := func(ctx context.Context) ([]locator.Step, error) { return o.fetchAndAdopt(ctx, at, r.authority) }
	if r.when == afresh {
		steps, err = o.refreshes.DoAfresh(ctx, at, work)
	} else {
		steps, err = o.refreshes.Do(ctx, at, maxAge, work)
	}
	if err != nil && errors.Is(err, ctx.Err()) {
		return nil, errUnfinished
	}
	return steps, err
}

// isFinishedRefresh picks the outcomes that hold until the next refresh is due.
func isFinishedRefresh(err error) bool {
	return !fetch.IsPostponed(err) && !errors.Is(err, fleet.ErrUncertain)
}

func (o *originChecker) fetchAndAdopt(ctx context.Context, at update, authority kept) ([]locator.Step, error) {
	next, steps, err := o.fetchUpdate(ctx, at, authority.document)
	if err == nil {
		err = o.adopt(ctx, kept{document: next, servedBy: authority.servedBy})
	}
	if isRefusal(err) {
		isRollback := errors.Is(err, store.ErrRollback)
		if isRollback {
			o.counters.rollbacks.Add(1)
		}
		o.logNaming(append(at.attrs(), slog.String("error", err.Error()))...).Warn("an authority's published rules are refused", "rollback", isRollback)
	}
	return steps, err
}

// fetchUpdate goes on to a domain's other servers if one has rules that we would refuse.
func (o *originChecker) fetchUpdate(ctx context.Context, at update, authority *Document) (next *Document, _ []locator.Step, _ error) {
	highest, _, err := o.store.Highest(authority.authorityID)
	if err != nil {
		return nil, nil, err
	}
	if at.floor.IsAbove(highest) {
		highest = at.floor
	}
	var mu sync.Mutex // guards next and refused
	var refused error
	fetched, err := o.fetcher.Fetch(ctx, locator.Request{
		Host: at.domain, Value: at.fingerprint, Suffix: UpdateSuffix, MaxBytes: MaxUpdateSize,
		Accept: func(body []byte) bool {
			published, err := authority.WithUpdate(body)
			if err == nil {
				err = o.checkSuccessor(published, highest)
			} else { // kept short, since it is remembered
				err = errors.New(strings.Clone(printable.ASCII(err.Error(), maxLine)))
			}
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				refused = err
			} else if next == nil || published.revision.IsAbove(next.revision) {
				next = published
			}
			return err == nil
		},
	})
	if errors.Is(err, locator.ErrMismatch) {
		err = refusal{cmp.Or(refused, err)}
	}
	return next, fetched.Steps, err
}
