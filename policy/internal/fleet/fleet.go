// Package fleet keeps in Redis what the nodes of a fleet must agree on: which
// policies have been seen, and the highest serial of each authority. It also
// caches documents and updates. It verifies nothing, so callers must.
//
// [Join] starts to watch Redis, and [Fleet.Client] gives each origin its own way
// to it. A check asks [Client.Document] before it fetches, [Client.HasSeen] before
// it allows best effort, and [Client.Exchange] before it uses an authority's rules.
// What a node learns goes into its state directory first, and then to
// [Client.Add] or [Client.Raise]. Those need not succeed: whenever Redis may have
// missed something, the Fleet offers it the whole directory.
//
// A nil Fleet or Client is a fleet of one, with no Redis.
package fleet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/strongname/strongname/internal/redisurl"
	"github.com/strongname/strongname/policy/internal/store"
)

// Timing is how patient a node is with Redis.
type Timing struct {
	// Timeout bounds each operation.
	Timeout time.Duration
	Poll    time.Duration
	// Settle is how long nodes have to put back what Redis may have lost.
	Settle time.Duration
}

// DefaultTiming lets settling take many polls, so that a node that misses a few still has its say.
var DefaultTiming = Timing{Timeout: time.Second, Poll: time.Second, Settle: 10 * time.Second}

// Options configure a [Fleet].
type Options struct {
	URL string
	// Password is for a URL that has none.
	Password string
	// TLS is for a URL that uses it. Nil means the public CAs.
	TLS      *tls.Config
	LookupIP func(ctx context.Context, host string) ([]netip.Addr, error)
	Timing   Timing
	Store    *store.Store
	Logger   *slog.Logger
}

// ErrUncertain is wrapped by every error that leaves open what other nodes know.
// Such errors have no detail, since reasons reach DNS clients and senders of mail.
var ErrUncertain = errors.New("the other nodes may know more")

var (
	errDown      = uncertain("the shared store does not answer")
	errRejoining = uncertain("the shared store has only just come back")
	errSettling  = uncertain("the shared store is new or has restarted, and the nodes are still filling it")
	errDamaged   = uncertain("the shared store's record of the authority is damaged")
	// errBusy is our own doing, so unlike an outage it excuses nothing.
	errBusy = uncertain("the shared store is busy")
)

func uncertain(why string) error { return fmt.Errorf("%s, so %w", why, ErrUncertain) }

// A Fleet is this node's link to the others. It is safe for concurrent use.
type Fleet struct {
	redis  *redis.Client
	timing Timing
	store  *store.Store
	log    *slog.Logger

	lifetime context.Context //nolint:containedctx // an operation that is cut short would look like an outage
	cancel   context.CancelFunc
	running  sync.WaitGroup

	// These lead to and from the goroutine that has the state.
	events chan event
	states chan state

	changes, faults atomic.Uint64
	// offering is held for a catching up, which must not undo a Forget.
	offering sync.Mutex
}

// Join does not wait for Redis, which may be away. Call [Fleet.Close] when done.
func Join(options Options) (*Fleet, error) {
	endpoint, err := redisurl.Parse(options.URL)
	if err != nil {
		return nil, err
	}
	if err := endpoint.Check(options.Password, options.TLS != nil); err != nil {
		return nil, err
	}
	f := newFleet(newRedisClient(endpoint, options), options)
	f.log = f.log.With("redis", endpoint.String())
	if endpoint.IsExposed() {
		f.log.Warn(`without TLS, someone on the path to Redis can hide what other nodes have seen; use "rediss://"`)
	}
	f.running.Go(f.keepState)
	f.running.Go(f.keepPolling)
	return f, nil
}

func newFleet(client *redis.Client, options Options) *Fleet {
	f := &Fleet{redis: client, timing: options.Timing, store: options.Store, log: options.Logger, events: make(chan event), states: make(chan state)}
	f.lifetime, f.cancel = context.WithCancel(context.Background())
	return f
}

// Close ends every connection.
func (f *Fleet) Close() error {
	if f == nil || f.lifetime.Err() != nil {
		return nil
	}
	f.cancel()
	defer f.running.Wait()
	return f.redis.Close()
}

// Changes rises whenever another node may have raised a serial.
func (f *Fleet) Changes() uint64 {
	if f == nil {
		return 0
	}
	return f.changes.Load()
}

// Health is how a node stands with Redis.
type Health struct {
	Down bool
	// CatchingUp means that Redis may lack records.
	CatchingUp bool
	Faults     uint64
}

// Health does not wait for Redis.
func (f *Fleet) Health() Health {
	s := f.state()
	return Health{s.down, !s.last.settled || s.rejoining > 0 || s.behind || s.catchingUp != idle, f.faults.Load()}
}
