package fetch

import (
	"context"
	"errors"
	"slices"
	"sync"
	"syscall"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/web"
	"github.com/strongname/strongname/udf/locator"
)

const (
	// maxUnreachableSites is plenty to show that the fault is this machine's.
	maxUnreachableSites = 100
	// strangerPause is how long strangers' fetches leave a site alone after it
	// has shown overload. It outlasts a retry, which so finds the site's rate limit drained.
	strangerPause = 5 * time.Second
)

// Publishers is what all origins' fetches have shown: whether this machine gets
// through at all, and which sites are overloaded.
type Publishers struct {
	overloadedUntil *lru.Cache[hosts, time.Time]

	mu         sync.Mutex
	lastAnswer time.Time
	// unreachable has the sites that have given no reply since then.
	unreachable []string
	lastFailure string
}

// hosts are a site's own domain, or else its subdomains, which may belong to others.
type hosts struct {
	site       string
	subdomains bool
}

// NewPublishers knows of none yet.
func NewPublishers() *Publishers {
	overloadedUntil, _ := lru.New[hosts, time.Time](trackedSites) // the size is positive
	return &Publishers{overloadedUntil: overloadedUntil}
}

func (p *Publishers) noteOverload(domain string, now time.Time) {
	site := dnsname.Registrable(domain)
	p.overloadedUntil.Add(hosts{site, domain != site}, now.Add(strangerPause))
}

// pauseForStrangers covers the subdomains of an overloaded site too, which often share its server.
func (p *Publishers) pauseForStrangers(domain string, now time.Time) time.Duration {
	site := dnsname.Registrable(domain)
	whole, _ := p.overloadedUntil.Peek(hosts{site, false})
	own, _ := p.overloadedUntil.Peek(hosts{site, domain != site})
	return max(whole.Sub(now), own.Sub(now))
}

// Reach returns when a publisher last replied, how many sites have failed to since, and the latest cause.
func (p *Publishers) Reach() (lastAnswer time.Time, unreachableSites int, lastFailure string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.lastAnswer, len(p.unreachable), p.lastFailure
}

func (p *Publishers) noteReach(site string, steps []locator.Step, err error, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case err == nil || slices.ContainsFunc(steps, isHTTPReply):
		p.lastAnswer, p.unreachable, p.lastFailure = now, nil, ""
	case errors.Is(err, locator.ErrNotFound), errors.Is(err, context.Canceled): // there was no server to reach, or no time
	default:
		p.lastFailure = describe(err)
		if len(p.unreachable) < maxUnreachableSites && !slices.Contains(p.unreachable, site) {
			p.unreachable = append(p.unreachable, site)
		}
	}
}

func isHTTPReply(step locator.Step) bool {
	_, hasStatus := errors.AsType[web.StatusError](step.Err)
	return hasStatus || errors.Is(step.Err, web.ErrNoSuchFile) || errors.Is(step.Err, locator.ErrMismatch)
}

// describe gives a cause without the names that were asked for.
func describe(err error) string {
	for _, cause := range []error{locator.ErrNoResolver, dial.ErrPrivate, web.ErrTimeout} {
		if errors.Is(err, cause) {
			return cause.Error()
		}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	return "a lookup or a handshake failed"
}
