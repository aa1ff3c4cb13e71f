//go:build peers && linux

package integration

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

const (
	soakRedisAddr = "127.0.0.1:6379"
	// How long a Redis that has just started takes to settle.
	redisSettleTime = 10 * time.Second
	watchPeriod     = 200 * time.Millisecond
)

func (r *soakRig) startRedis() {
	r.redisDir = r.t.TempDir()
	r.redis = start(r.t, "redis-server", "--bind", "127.0.0.1", "--save", "", "--dir", r.redisDir).awaitPort(soakRedisAddr)
}

func (r *soakRig) slowRedis() (end func()) {
	r.redisIsSlow.Store(true)
	speedUp := r.redis.slowDown()
	return func() {
		speedUp()
		r.redisIsSlow.Store(false)
	}
}

func (r *soakRig) freezeRedis() (end func()) {
	thaw := r.redis.freeze()
	frozen := time.Now()
	return func() {
		r.history.redisUntrusted = append(r.history.redisUntrusted, span{frozen, time.Now()})
		thaw()
	}
}

// stopRedis brings it back empty, or with the little that it held when the soak began.
func (r *soakRig) stopRedis(fromSnapshot bool) (end func()) {
	r.history.redisLosses = append(r.history.redisLosses, time.Now())
	r.redis.kill()
	stopped := time.Now()
	return func() {
		dump := filepath.Join(r.redisDir, "dump.rdb")
		NoError(r.t, os.RemoveAll(dump))
		if fromSnapshot {
			NoError(r.t, os.Link(r.redisSnapshot(), dump))
		}
		r.history.redisUntrusted = append(r.history.redisUntrusted, span{stopped, time.Now().Add(redisSettleTime)})
		r.redis.restart().awaitPort(soakRedisAddr)
	}
}

func (r *soakRig) redisSnapshot() string { return filepath.Join(r.redisDir, "old.rdb") }

func (r *soakRig) takeRedisSnapshot() {
	Contains(r.t, run(r.t, "redis-cli", "-u", "redis://"+soakRedisAddr, "save"), "OK")
	NoError(r.t, os.Rename(filepath.Join(r.redisDir, "dump.rdb"), r.redisSnapshot()))
}

// redisSync is whether a node has given Redis all that it knows, and a value that changes if that is ever not so.
func (n *soakNode) redisSync() (inSync bool, counters [2]float64) {
	metrics, err := n.scrape()
	if err != nil {
		return false, counters
	}
	return figure(metrics, `sin_redis_state{state="up"}`) == 1, [2]float64{figure(metrics, "sin_redis_errors_total"), figure(metrics, "process_start_time_seconds")}
}

// watchRedisLinks notes when each node is in sync. The schedule cannot tell,
// since on a busy machine a call may time out with no fault of ours.
func (r *soakRig) watchRedisLinks(ctx context.Context, running *sync.WaitGroup) {
	for _, n := range r.nodes {
		spans := &r.history.inSync[n.index]
		running.Go(func() {
			wasInSync, lastCounters := false, [2]float64{}
			for ; ctx.Err() == nil; time.Sleep(watchPeriod) {
				asked := time.Now()
				inSync, counters := n.redisSync()
				inSync = inSync && !r.redisIsSlow.Load()
				if inSync && wasInSync && counters == lastCounters {
					(*spans)[len(*spans)-1].to = asked
				} else if inSync {
					*spans = append(*spans, span{time.Now(), asked})
				}
				wasInSync, lastCounters = inSync, counters
			}
		})
	}
}
