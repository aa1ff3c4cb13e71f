package fetch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// rememberedFetches is more than the rates allow while a failure is remembered.
const rememberedFetches = 1024

var errClosed = errors.New("shutting down")

// A Group runs one fetch at a time for each key. A fetch outlives the check that
// starts it, so an impatient client's retry finds the work done.
//
// It is not singleflight, which forgets a result at once, cannot be waited for at
// shutdown, and keeps a channel for each caller that has given up.
type Group[K comparable, V any] struct {
	remember func(error) bool
	now      func() time.Time
	log      *slog.Logger

	lifetime context.Context //nolint:containedctx // it ends the fetches at Close
	cancel   context.CancelFunc
	running  sync.WaitGroup

	mu       sync.Mutex
	underWay map[K]*call[V]
	recent   *simplelru.LRU[K, *call[V]]
}

// A call is one fetch. Its other fields are set once done is closed.
type call[V any] struct {
	done  chan struct{}
	ended time.Time
	value V
	err   error
}

// NewGroup keeps the outcome of each fetch whose error, nil or not, is one to remember.
func NewGroup[K comparable, V any](remember func(error) bool, now func() time.Time, log *slog.Logger) *Group[K, V] {
	g := &Group[K, V]{remember: remember, now: now, log: log, underWay: map[K]*call[V]{}}
	g.recent, _ = simplelru.NewLRU[K, *call[V]](rememberedFetches, nil) // the size is positive
	g.lifetime, g.cancel = context.WithCancel(context.Background())     //nolint:gosec // Close calls it
	return g
}

// Do returns the outcome of the fetch under way, or of one that ended within
// maxAge, or else of work. When ctx ends it returns that error, and the fetch goes on.
func (g *Group[K, V]) Do(ctx context.Context, key K, maxAge time.Duration, work func(context.Context) (V, error)) (V, error) {
	return g.join(key, maxAge, work).wait(ctx)
}

// DoAfresh is like Do, but takes no outcome of a fetch that began before it was called.
func (g *Group[K, V]) DoAfresh(ctx context.Context, key K, work func(context.Context) (V, error)) (V, error) {
	g.mu.Lock()
	earlier := g.underWay[key]
	g.mu.Unlock()
	if earlier != nil {
		select {
		case <-earlier.done:
		case <-ctx.Done():
			return *new(V), ctx.Err()
		}
	}
	return g.Do(ctx, key, 0, work)
}

func (c *call[V]) wait(ctx context.Context) (V, error) {
	select {
	case <-c.done:
	case <-ctx.Done():
	}
	select {
	case <-c.done: // which counts even if ctx has ended too
		return c.value, c.err
	default:
		return *new(V), ctx.Err()
	}
}

func (g *Group[K, V]) join(key K, maxAge time.Duration, work func(context.Context) (V, error)) *call[V] {
	g.mu.Lock()
	defer g.mu.Unlock()
	if c, ok := g.underWay[key]; ok {
		return c
	}
	c := &call[V]{done: make(chan struct{})}
	if g.lifetime.Err() != nil {
		c.err = errClosed
		close(c.done)
		return c
	}
	if last, ok := g.recent.Get(key); ok && g.now().Sub(last.ended).Abs() < maxAge {
		return last
	}
	g.underWay[key] = c
	g.running.Go(func() { g.run(key, c, work) })
	return c
}

func (g *Group[K, V]) run(key K, c *call[V], work func(context.Context) (V, error)) {
	defer func() {
		if cause := recover(); cause != nil {
			g.log.Error("panic while fetching a policy", "cause", cause, "stack", string(debug.Stack()))
			c.err = fmt.Errorf("internal error: %v", cause)
		}
		g.mu.Lock()
		defer g.mu.Unlock()
		c.ended = g.now()
		delete(g.underWay, key)
		if g.remember(c.err) {
			g.recent.Add(key, c)
		} else {
			g.recent.Remove(key)
		}
		close(c.done)
	}()
	c.value, c.err = work(g.lifetime)
}

// Close ends the fetches under way, and waits for them.
func (g *Group[K, V]) Close() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.running.Wait()
}
