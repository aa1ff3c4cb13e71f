package fetch

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/strongname/strongname/internal/dnsname"
)

const (
	// trackedSites is more than can have a fetch under way at the rates allowed.
	trackedSites = 4096
	// burstSeconds' worth of a rate may be spent at once.
	burstSeconds = 10
)

// ErrBusy means that the origin, or the site, has used its allowance.
var ErrBusy = errors.New("too many policies are being fetched; try again shortly")

// An Allowance is what one origin may use. A site is a registrable domain.
type Allowance struct {
	// Waiters are checks that wait for a fetch.
	Waiters, SiteWaiters int
	// Fetches run at one time. One more waits QueueTime for a place.
	Fetches, SiteFetches int
	QueueTime            time.Duration
	// Rate is in fetches a second.
	Rate, SiteRate rate.Limit
	// Stranger means that anyone can cause a fetch. Such an origin gives way when
	// a publisher is overloaded, and any other tries once more after RetryDelay.
	Stranger   bool
	RetryDelay time.Duration
}

// A limiter holds one origin's fetches to its allowance, in total and by site.
type limiter struct {
	allowance Allowance
	total     *budget

	mu            sync.Mutex
	sites         *simplelru.LRU[string, *site]
	waiting       int
	waitingBySite map[string]int
}

type budget struct {
	rate   *rate.Limiter
	places *semaphore.Weighted
}

// A site's subdomains get only half of its budget, so that a flood of made-up
// hosts cannot block the domain where the policy usually is.
type site struct {
	name              string
	whole, subdomains *budget
}

func newBudget(perSecond rate.Limit, atOnce int) *budget {
	limit := rate.NewLimiter(rate.Inf, 0)
	if perSecond < rate.Inf/2 { // subdomains get half, and half of no limit is none
		limit = rate.NewLimiter(perSecond, int(perSecond*burstSeconds))
	}
	return &budget{limit, semaphore.NewWeighted(int64(atOnce))}
}

// budgets returns those that a fetch from a domain uses, the narrowest first.
func (s *site) budgets(domain string) []*budget {
	if domain == s.name {
		return []*budget{s.whole}
	}
	return []*budget{s.subdomains, s.whole}
}

func newLimiter(a Allowance) *limiter {
	sites, _ := simplelru.NewLRU[string, *site](trackedSites, nil) // the size is positive
	return &limiter{allowance: a, total: newBudget(a.Rate, a.Fetches), sites: sites, waitingBySite: map[string]int{}}
}

// StartWaiting counts one more check that waits for a fetch from a domain's site.
func (l *limiter) StartWaiting(domain string) (stop func(), err error) {
	site := dnsname.Registrable(domain)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting >= l.allowance.Waiters || l.waitingBySite[site] >= l.allowance.SiteWaiters {
		return nil, ErrBusy
	}
	l.waiting++
	l.waitingBySite[site]++
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.waiting--
		l.waitingBySite[site]--
		if l.waitingBySite[site] == 0 {
			delete(l.waitingBySite, site)
		}
	}, nil
}

func (l *limiter) siteOf(domain string) *site {
	name, a := dnsname.Registrable(domain), l.allowance
	l.mu.Lock()
	defer l.mu.Unlock()
	s, ok := l.sites.Get(name)
	if !ok {
		s = &site{name, newBudget(a.SiteRate, a.SiteFetches), newBudget(a.SiteRate/2, (a.SiteFetches+1)/2)}
		l.sites.Add(name, s)
	}
	return s
}

// enter charges one fetch to the rates, and waits briefly for a place among those under way.
func (l *limiter) enter(ctx context.Context, domain string) (leave func(), err error) {
	budgets := append(l.siteOf(domain).budgets(domain), l.total)
	for _, b := range budgets {
		if !b.rate.Allow() {
			return nil, ErrBusy
		}
	}
	ctx, cancel := context.WithTimeout(ctx, l.allowance.QueueTime)
	defer cancel()
	for i, b := range budgets {
		if b.places.Acquire(ctx, 1) != nil {
			release(budgets[:i])
			return nil, ErrBusy
		}
	}
	return func() { release(budgets) }, nil
}

func release(budgets []*budget) {
	for _, b := range budgets {
		b.places.Release(1)
	}
}
