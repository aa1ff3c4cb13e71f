package policy

import (
	"context"
	"errors"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/strongname/strongname/internal/dnsname"
)

const (
	// More sites than can have a fetch under way at the rates allowed.
	trackedSites = 4096
	// Parsing a stored document takes CPU and memory, but no waiting.
	concurrentLoads = 2
)

var errBusy = errors.New("too many policies are being fetched; try again shortly")

// A limiter holds one origin's fetches to its allowance, in total and by site.
type limiter struct {
	allowance allowance
	loads     *semaphore.Weighted
	total     budget

	mu            sync.Mutex
	sites         *simplelru.LRU[string, budget]
	waiting       int
	waitingBySite map[string]int
}

type budget struct {
	rate   *rate.Limiter
	places *semaphore.Weighted
}

func newBudget(perSecond rate.Limit, atOnce int) budget {
	burst := 0
	if perSecond != rate.Inf {
		burst = int(perSecond * burstSeconds)
	}
	return budget{rate.NewLimiter(perSecond, burst), semaphore.NewWeighted(int64(atOnce))}
}

func newLimiter(a allowance) *limiter {
	return &limiter{
		allowance:     a,
		loads:         semaphore.NewWeighted(concurrentLoads),
		waitingBySite: map[string]int{},
		total:         newBudget(a.rate, a.fetches),
		sites:         mustLRU[string, budget](trackedSites, nil),
	}
}

// startWaiting counts one more check that waits for a fetch from a site.
func (l *limiter) startWaiting(site string) (stop func(), err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting >= l.allowance.waiters || l.waitingBySite[site] >= l.allowance.siteWaiters {
		return nil, errBusy
	}
	l.waiting++
	l.waitingBySite[site]++
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.waiting--
		if l.waitingBySite[site]--; l.waitingBySite[site] == 0 {
			delete(l.waitingBySite, site)
		}
	}, nil
}

// startLoading waits briefly for a turn to read from the state directory.
func (l *limiter) startLoading(ctx context.Context) (stop func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, l.allowance.queueTime)
	defer cancel()
	if l.loads.Acquire(ctx, 1) != nil {
		return nil, errBusy
	}
	return func() { l.loads.Release(1) }, nil
}

// admit charges one fetch to the rates and returns its site's budget.
func (l *limiter) admit(domain string) (budget, error) {
	// Subdomains share a budget apart from their site's, so that a flood of
	// made-up hosts cannot block the domain where the policy usually is.
	key := dnsname.Registrable(domain)
	if key != domain {
		key = "*." + key
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	site, ok := l.sites.Get(key)
	if !ok {
		site = newBudget(l.allowance.siteRate, l.allowance.siteFetches)
		l.sites.Add(key, site)
	}
	if !site.rate.Allow() || !l.total.rate.Allow() {
		return budget{}, errBusy
	}
	return site, nil
}

// enter waits briefly for a place among the fetches under way.
func (l *limiter) enter(ctx context.Context, site budget) (leave func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, l.allowance.queueTime)
	defer cancel()
	if site.places.Acquire(ctx, 1) != nil {
		return nil, errBusy
	}
	if l.total.places.Acquire(ctx, 1) != nil {
		site.places.Release(1)
		return nil, errBusy
	}
	return func() {
		l.total.places.Release(1)
		site.places.Release(1)
	}, nil
}
