package policy

import (
	"context"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/strongname/strongname/policy/internal/fetch"
	"github.com/strongname/strongname/policy/internal/fleet"
	"github.com/strongname/strongname/policy/internal/memory"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf/locator"
)

// Origin is on whose behalf a name is checked. Each has its own memory, disk and
// fetches, so none can delay another, displace what it has learnt, or pass a failure on to it.
//
// Anyone can cause checks for [OriginDNS] and [OriginIncoming], so what only they
// have learnt can be evicted. What the others have used stays seen, and never rolls back.
type Origin int

// The origins.
const (
	OriginDNS      Origin = iota // a DNS client
	OriginMail                   // outgoing mail
	OriginOperator               // a command
	OriginIncoming               // the sender of incoming mail

	originCount = iota
)

func (o Origin) isKnown() bool { return o >= 0 && o < originCount }

func (o Origin) String() string {
	if !o.isKnown() {
		return "unknown"
	}
	return defaultAllowances[o].disk.Origin
}

// allowance is what one origin may use. A site is a registrable domain.
type allowance struct {
	// memoryShares is how many sites it takes to fill memoryBytes.
	memoryBytes, memoryShares int
	// disk also sets the origin's limits in Redis.
	disk        store.Allowance
	redisPlaces int
	fetch       fetch.Allowance
	// refreshWait is how long a check that has rules in force waits for newer ones.
	refreshWait time.Duration
}

// defaultAllowances give strangers least, since what only they have learnt is cheapest to lose. Each
// wait is as long as its caller can bear: a DNS client gives up within seconds, a relay has longer,
// and a person at a command can wait a minute.
var defaultAllowances = [originCount]allowance{
	OriginDNS: {
		memoryBytes: 16 << 20, memoryShares: 8, redisPlaces: 7,
		disk: store.Allowance{
			Origin: "dns", Stranger: true, Shares: 16,
			Documents: store.Quota{Files: 4096, Bytes: 64 << 20}, Rules: store.Quota{Files: 16384, Bytes: 64 << 20},
		},
		fetch: fetch.Allowance{
			Waiters: 2048, SiteWaiters: 256, Fetches: 64, SiteFetches: 8, QueueTime: time.Second, Rate: 50, SiteRate: 10, Stranger: true,
		},
	},
	OriginIncoming: {
		memoryBytes: 16 << 20, memoryShares: 8, redisPlaces: 7, refreshWait: time.Second,
		disk: store.Allowance{
			Origin: "incoming", Stranger: true, Shares: 16,
			Documents: store.Quota{Files: 4096, Bytes: 64 << 20}, Rules: store.Quota{Files: 16384, Bytes: 64 << 20},
		},
		fetch: fetch.Allowance{
			Waiters: 2048, SiteWaiters: 256, Fetches: 64, SiteFetches: 8, QueueTime: 5 * time.Second, Rate: 50, SiteRate: 10, Stranger: true,
		},
	},
	OriginMail: {
		memoryBytes: 32 << 20, memoryShares: 8, redisPlaces: 7, refreshWait: time.Second,
		disk: store.Allowance{
			Origin: "mail", Shares: 16,
			Documents: store.Quota{Files: 16384, Bytes: 256 << 20}, Rules: store.Quota{Files: 65536, Bytes: 256 << 20},
		},
		fetch: fetch.Allowance{
			Waiters: 2048, SiteWaiters: 256, Fetches: 64, SiteFetches: 8, QueueTime: 5 * time.Second, Rate: 50, SiteRate: 10, RetryDelay: time.Second,
		},
	},
	OriginOperator: {
		memoryBytes: 64 << 20, memoryShares: 1, redisPlaces: 7, refreshWait: time.Minute,
		disk: store.Allowance{Origin: "operator", Shares: 1},
		fetch: fetch.Allowance{
			Waiters: 4096, SiteWaiters: 4096, Fetches: 64, SiteFetches: 8, QueueTime: time.Minute, Rate: rate.Inf, SiteRate: rate.Inf, RetryDelay: time.Second,
		},
	},
}

// An originChecker is a Checker at work for one origin, with all that is that origin's own.
type originChecker struct {
	*Checker
	origin    Origin
	allowance allowance

	memory *memory.Cache[memoryKey, kept]
	shelf  *store.Shelf
	redis  *fleet.Client
	// loads are the turns to parse what is stored.
	loads *semaphore.Weighted

	fetcher    *fetch.Fetcher
	searches   *fetch.Group[publication, download]
	refreshes  *fetch.Group[update, []locator.Step]
	keyFetches *fetch.Group[namedKey, []byte]
	keys       *lru.Cache[string, []byte] // by well-known path

	// adopting makes comparing a serial and storing it one step.
	adopting sync.Mutex
	// floors has the serials that Redis named and had no rules for, by authority. They
	// are in memory alone: they have no signature, and must go when Redis is mended.
	floors *lru.Cache[string, store.Revision]
}

const (
	// Parsing a stored document takes CPU and memory, but no waiting.
	concurrentLoads = 2
	// A mail key that is forgotten is only fetched again.
	rememberedKeys = 128
	// Whoever can write to Redis chooses the floors, and must not fill memory with them.
	rememberedFloors = 4096
)

func newOriginChecker(c *Checker, origin Origin, a allowance, client locator.Client) *originChecker {
	o := &originChecker{
		Checker: c, origin: origin, allowance: a,
		memory:     memory.New[memoryKey, kept](a.memoryBytes, a.memoryShares),
		shelf:      c.store.Shelves()[origin],
		redis:      c.fleet.Client(a.disk, a.redisPlaces, a.fetch.QueueTime),
		loads:      semaphore.NewWeighted(concurrentLoads),
		fetcher:    fetch.New(client, a.fetch, c.publishers, c.now),
		searches:   fetch.NewGroup[publication, download](isPublishersFailure, c.now, c.log),
		refreshes:  fetch.NewGroup[update, []locator.Step](isFinishedRefresh, c.now, c.log),
		keyFetches: fetch.NewGroup[namedKey, []byte](func(error) bool { return false }, c.now, c.log),
	}
	// These fail only for a size that is not positive.
	o.keys, _ = lru.New[string, []byte](rememberedKeys)
	o.floors, _ = lru.New[string, store.Revision](rememberedFloors)
	return o
}

func (o *originChecker) stopFetching() {
	o.searches.Close()
	o.refreshes.Close()
	o.keyFetches.Close()
}

// startLoading waits briefly for a turn to parse what is stored.
func (o *originChecker) startLoading(ctx context.Context) (stop func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, o.allowance.fetch.QueueTime)
	defer cancel()
	if o.loads.Acquire(ctx, 1) != nil {
		return nil, fetch.ErrBusy
	}
	return func() { o.loads.Release(1) }, nil
}

// logNaming returns a logger with attributes that show which name was checked.
// What DNS clients ask for is logged only at the debug level.
func (o *originChecker) logNaming(attrs ...slog.Attr) *slog.Logger {
	log := o.log.With("for", o.origin.String())
	if o.origin == OriginDNS && !log.Enabled(context.Background(), slog.LevelDebug) {
		return log
	}
	return slog.New(log.Handler().WithAttrs(attrs))
}
