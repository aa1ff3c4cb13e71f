// Package stagger tries alternatives in order without letting a silent one use
// up the time of the rest, as RFC 8305 does for addresses.
package stagger

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"
)

// First calls attempt with 0 to n-1, starting the next when one fails or delay
// has passed. It returns the first success, or else the error of each attempt,
// by index; attempts that ctx kept from starting have its error.
//
// The losers are cancelled and waited for. A panic in an attempt is raised
// again in the caller, so that it is never mistaken for an ordinary failure.
func First[T any](ctx context.Context, n int, delay time.Duration, attempt func(ctx context.Context, i int) (T, error)) (won T, ok bool, errs []error) {
	type outcome struct {
		index    int
		value    T
		err      error
		panicked error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome, n)
	run := func(i int) {
		o := outcome{index: i}
		defer func() {
			if cause := recover(); cause != nil {
				o.panicked = fmt.Errorf("%v\n%s", cause, debug.Stack())
			}
			outcomes <- o
		}()
		o.value, o.err = attempt(ctx, i)
	}

	errs = make([]error, n)
	timer := time.NewTimer(delay)
	defer timer.Stop()
	started := 0
	for finished := 0; ; {
		if started < n && ctx.Err() == nil {
			go run(started)
			started++
			timer.Reset(delay)
		}
		if finished == started {
			break
		}
		select {
		case <-timer.C:
		case o := <-outcomes:
			finished++
			if o.panicked != nil {
				panic(o.panicked)
			}
			errs[o.index] = o.err
			if o.err == nil && !ok {
				won, ok = o.value, true
				cancel()
			}
		}
	}
	if ok {
		return won, true, nil
	}
	for i := started; i < n; i++ {
		errs[i] = ctx.Err()
	}
	return won, false, errs
}
