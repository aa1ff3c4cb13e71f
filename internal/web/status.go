package web

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// maxRetryAfter bounds the pause that one reply can impose, since anyone on the path can forge it.
const maxRetryAfter = time.Hour

// ErrNoSuchFile marks answers from a working server that lacks this one file.
var ErrNoSuchFile = errors.New("not there")

// A StatusError is a reply that neither has the file nor says that there is none.
type StatusError struct {
	Code int
	// RetryAfter is how long the server wants to be left alone, if it said.
	RetryAfter time.Duration
}

func (e StatusError) Error() string {
	if e.RetryAfter > 0 {
		return fmt.Sprintf("HTTP %d, try again after %s", e.Code, e.RetryAfter)
	}
	return fmt.Sprintf("HTTP %d", e.Code)
}

// statusOf is zero unless err wraps a StatusError.
func statusOf(err error) StatusError {
	status, _ := errors.AsType[StatusError](err)
	return status
}

// RetryAfter returns the pause that a failed reply asked for, or zero.
func RetryAfter(err error) time.Duration { return statusOf(err).RetryAfter }

// IsOverload recognises the statuses that rate limits answer with.
func IsOverload(err error) bool {
	code := statusOf(err).Code
	return code == http.StatusTooManyRequests || code == http.StatusServiceUnavailable
}

// IsForbidden recognises a 403. Object stores say that for a missing file, and
// firewalls for a client that asks too much, so it does not show that a file is absent.
func IsForbidden(err error) bool { return statusOf(err).Code == http.StatusForbidden }

func checkStatus(code int, retryAfter time.Duration) error {
	switch {
	case code == http.StatusOK:
		return nil
	case retryAfter == 0 && (code == http.StatusNotFound || code == http.StatusGone):
		return fmt.Errorf("%w (HTTP %d)", ErrNoSuchFile, code)
	}
	return StatusError{code, retryAfter}
}

// parseRetryAfter reads seconds or a date (RFC 9110 section 10.2.3). A date is
// measured against the server's own clock, if the reply has that.
func parseRetryAfter(header http.Header, now time.Time) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	until, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	if sent, err := http.ParseTime(header.Get("Date")); err == nil {
		now = sent
	}
	return min(max(until.Sub(now).Round(time.Second), 0), maxRetryAfter)
}
