package fetch

import (
	"context"
	"errors"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/web"
	"github.com/strongname/strongname/udf/locator"
)

// maxUnreachableSites is plenty to show that the fault is this machine's.
const maxUnreachableSites = 100

// A Reach records whether this machine gets through to publishers at all. The
// zero value is ready to use.
type Reach struct {
	mu         sync.Mutex
	lastAnswer time.Time
	// unreachable has the sites that have given no reply since then.
	unreachable []string
	lastFailure string
}

// Report returns when a publisher last replied, how many sites have failed to since, and the latest cause.
func (r *Reach) Report() (lastAnswer time.Time, unreachableSites int, lastFailure string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lastAnswer, len(r.unreachable), r.lastFailure
}

func (r *Reach) note(site string, steps []locator.Step, err error, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil || slices.ContainsFunc(steps, isHTTPReply):
		r.lastAnswer, r.unreachable, r.lastFailure = now, nil, ""
	case errors.Is(err, locator.ErrNotFound), errors.Is(err, context.Canceled): // there was no server to reach, or no time
	default:
		r.lastFailure = describe(err)
		if len(r.unreachable) < maxUnreachableSites && !slices.Contains(r.unreachable, site) {
			r.unreachable = append(r.unreachable, site)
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
