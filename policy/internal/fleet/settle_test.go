//go:build peers

package fleet

import (
	"fmt"
	"log/slog"
	"strconv"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy/internal/store"
)

func TestFleetPutsOffSettlingForAnOfferButNotForEver(t *testing.T) {
	const settle = time.Hour
	server, log := StartRedis(t), slog.New(slog.DiscardHandler)
	stored := Must(store.Open(t.TempDir(), nil, log))
	defer stored.Close()
	f := Must(Join(Options{URL: server.URL("node"), Timing: Timing{time.Minute, time.Hour, settle}, Store: stored, Logger: log}))
	defer f.Close()
	Eventually(t, "the first catching up has ended", func() bool {
		s := f.state()
		return s.last.epoch != "" && s.catchingUp == idle
	})

	now := time.Now()
	held := func(began time.Time) time.Duration {
		due := now.Add(settle / 10)
		server.Do("HSET", recordKey, "epoch", fmt.Sprint(began.UnixMilli()), "settled", fmt.Sprint(due.UnixMilli()))
		NoError(t, f.Poll())
		return time.UnixMilli(Must(strconv.ParseInt(server.Do("HGET", recordKey, "settled"), 10, 64))).Sub(due)
	}
	resume := f.SuspendCatchingUp() // so the one that a new epoch begins does not end
	defer resume()
	Equal(t, "put off", held(now) > settle/4, true)
	Equal(t, "put off after six times as long", held(now.Add(-6*settle)) > 0, false)
}
