//go:build peers && linux

package integration

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// The load does not wait for replies, so work piles up behind a fault as it would in life.
const (
	queriesPerSecond, queriesAtOnce             = 400, 1000
	messagesPerSecond, messagesAtOnce           = 10, 40
	firstContactsPerSecond, firstContactsAtOnce = 3, 12
	policiesPerSecond, policiesAtOnce           = 3, 16
)

// A workload repeats jobs until it is stopped.
type workload struct {
	ctx     context.Context //nolint:containedctx // it ends the jobs
	cancel  context.CancelFunc
	running sync.WaitGroup
	seeds   *rand.Rand
}

func newWorkload(ctx context.Context, seeds *rand.Rand) *workload {
	ctx, cancel := context.WithCancel(ctx)
	return &workload{ctx: ctx, cancel: cancel, seeds: seeds}
}

func (w *workload) repeat(perSecond, atOnce int, job func(*rand.Rand)) {
	seed, places := w.seeds.Uint64(), make(chan struct{}, atOnce)
	w.running.Go(func() {
		ticker := time.NewTicker(time.Second / time.Duration(perSecond))
		defer ticker.Stop()
		for turn := uint64(0); w.ctx.Err() == nil; turn++ {
			<-ticker.C
			places <- struct{}{}
			w.running.Go(func() {
				job(rand.New(rand.NewPCG(seed, turn)))
				<-places
			})
		}
	})
}

// stop waits for all that is under way.
func (w *workload) stop() {
	w.cancel()
	w.running.Wait()
}

func (r *soakRig) startLoad(seeds *rand.Rand) *workload {
	w := newWorkload(r.t.Context(), seeds)
	r.watchRedisLinks(w.ctx, &w.running)
	w.repeat(queriesPerSecond, queriesAtOnce, func(random *rand.Rand) { r.ask(r.nodes[random.IntN(2)], r.drawQuestion(random)) })
	w.repeat(messagesPerSecond, messagesAtOnce, func(random *rand.Rand) { r.submit(r.drawMessage(random)) })
	w.repeat(firstContactsPerSecond, firstContactsAtOnce, r.mailNewName)
	w.repeat(policiesPerSecond, policiesAtOnce, r.introduce)
	for _, p := range r.publisher.all(rotatingPolicy) {
		random := rand.New(rand.NewPCG(seeds.Uint64(), 0))
		w.running.Go(func() {
			for w.ctx.Err() == nil {
				r.rotateAndRollBack(w.ctx, random, p)
			}
		})
	}
	return w
}

// introduce shows a new policy to one node. Most are then taken away, so that
// only what that node has stored and shared stands between the name and best effort.
func (r *soakRig) introduce(random *rand.Rand) {
	p, first := r.publisher.draft(fixedPolicy), random.IntN(2)
	r.publisher.serve(p)
	defer r.publisher.addToLoad(p)
	if serial, _ := r.ask(r.nodes[first], strongQuestion(p, random.IntN(5) == 0)); serial == 0 {
		return
	}
	switch random.IntN(5) {
	case 0:
	case 1:
		r.publisher.tamper(p)
	default:
		r.publisher.withhold(p)
	}
	if random.IntN(2) == 0 {
		r.ask(r.nodes[1-first], strongQuestion(p, false))
	}
}

// rotateAndRollBack serves new rules only until one node has them, and then older ones or none.
func (r *soakRig) rotateAndRollBack(ctx context.Context, random *rand.Rand, p *soakPolicy) {
	newest := r.publisher.rotate(p)
	defer r.publisher.serveSerial(p, newest)
	for ctx.Err() == nil {
		if serial, _ := r.ask(r.nodes[random.IntN(2)], strongQuestion(p, true)); serial == newest {
			break
		}
		time.Sleep(50 * time.Millisecond)
	}
	r.publisher.serveSerial(p, max(0, newest-1-random.IntN(3)))
	select {
	case <-ctx.Done():
	case <-time.After(cacheLag + soakRefresh):
	}
}
