package fetch

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// newCounting returns a group, and work that takes a second and gives the count of its runs.
func newCounting(t *testing.T) (*Group[string, int], func(context.Context) (int, error)) {
	g, runs := NewGroup[string, int](func(err error) bool { return err == nil }, time.Now, slog.New(slog.DiscardHandler)), 0
	t.Cleanup(g.Close)
	return g, func(context.Context) (int, error) {
		runs++
		time.Sleep(time.Second)
		return runs, nil
	}
}

func TestAFetchOutlivesItsCallerAndIsRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, work := newCounting(t)
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := g.Do(impatient, "key", time.Minute, work)
		Equal(t, "the first gave up", errors.Is(err, context.DeadlineExceeded), true)
		Equal(t, "joined", Must(g.Do(t.Context(), "key", time.Minute, work)), 1)
		Equal(t, "remembered", Must(g.Do(impatient, "key", time.Minute, work)), 1)
		time.Sleep(time.Minute)
		Equal(t, "once that is too old", Must(g.Do(t.Context(), "key", time.Minute, work)), 2)
	})
}

func TestAFreshFetchIsNotOneThatHadBegun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, work := newCounting(t)
		go g.Do(t.Context(), "key", time.Minute, work) //nolint:errcheck // only its start matters
		synctest.Wait()
		Equal(t, "beside one under way", Must(g.DoAfresh(t.Context(), "key", work)), 2)
		Equal(t, "just after one", Must(g.DoAfresh(t.Context(), "key", work)), 3)
	})
}
