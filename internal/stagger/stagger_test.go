package stagger

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFailureStartsTheNextAtOnceAndSilenceAfterTheDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, loserEnded := time.Now(), false
		won, ok, _ := First(t.Context(), 4, time.Second, func(ctx context.Context, i int) (int, error) {
			switch i {
			case 0:
				return 0, errors.New("refused")
			case 1:
				<-ctx.Done()
				loserEnded = true
				return 0, ctx.Err()
			case 3:
				t.Error("an attempt began after the win")
			}
			return i, nil
		})
		if !ok || won != 2 || time.Since(start) != time.Second || !loserEnded {
			t.Errorf("got %d, %v after %v; loser ended: %v", won, ok, time.Since(start), loserEnded)
		}
	})
}

func TestAttemptsThatNeverBeganHaveTheContextsError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, ok, errs := First(ctx, 2, time.Hour, func(context.Context, int) (int, error) {
		cancel()
		return 0, errors.New("refused")
	})
	if ok || fmt.Sprint(errs) != "[refused context canceled]" {
		t.Errorf("got %v, %v", ok, errs)
	}
}

func TestAPanicReachesTheCaller(t *testing.T) {
	defer func() {
		if cause := recover(); !strings.Contains(fmt.Sprint(cause), "boom") {
			t.Errorf("got %v", cause)
		}
	}()
	First(t.Context(), 2, time.Hour, func(context.Context, int) (int, error) { panic("boom") })
}
