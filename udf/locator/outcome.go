package locator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/internal/web"
)

// maxStepText keeps a step to one line of a report.
const maxStepText = 300

// conclude judges a fetch in which every endpoint failed. Absence must be shown,
// so a failure of a kind that nobody thought of is temporary.
func (f *fetch) conclude(endpointErrs []error) error {
	switch {
	case f.failedWith(ErrMismatch):
		return ErrMismatch
	case f.failedWith(ErrNoResolver):
		return ErrNoResolver
	case f.failedWith(syscall.EMFILE), f.failedWith(syscall.ENFILE):
		return errors.New("too many files are open")
	}
	for _, err := range endpointErrs {
		if web.RetryAfter(err) > 0 {
			return summarize(err) // which the caller should heed
		}
	}
	for _, err := range endpointErrs {
		if !errors.Is(err, web.ErrNoSuchFile) {
			return summarize(err)
		}
	}
	if f.temporary != nil {
		return f.temporary
	}
	return ErrNotFound
}

// noteTemporary rules out ErrNotFound, unless err is nil.
func (f *fetch) noteTemporary(action string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil && f.temporary == nil {
		f.temporary = summarize(fmt.Errorf("%s: %w", action, err))
	}
}

func (f *fetch) record(action, outcome string, err error) {
	if errors.Is(err, context.Canceled) {
		return // another endpoint won
	}
	if err != nil {
		err = summarize(err)
		outcome = err.Error()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.steps = append(f.steps, Step{printable.ASCII(action, maxStepText), printable.ASCII(outcome, maxStepText), err})
}

func (f *fetch) failedWith(target error) bool {
	return slices.ContainsFunc(f.steps, func(s Step) bool { return errors.Is(s.Err, target) })
}

// A summary keeps the gist of an error. The original may quote a whole header,
// and callers remember failures.
type summary struct {
	text   string
	causes []error
}

func summarize(err error) error {
	gist := &summary{text: strings.Clone(printable.ASCII(err.Error(), maxStepText))}
	for _, cause := range []error{ErrMismatch, ErrUnauthenticated, ErrNoResolver, dial.ErrPrivate, dial.ErrNoAddress, web.ErrNoSuchFile, web.ErrTimeout} {
		if errors.Is(err, cause) {
			gist.causes = append(gist.causes, cause)
		}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		gist.causes = append(gist.causes, errno)
	}
	if status, ok := errors.AsType[web.StatusError](err); ok {
		gist.causes = append(gist.causes, status)
	}
	return gist
}

func (e *summary) Error() string   { return e.text }
func (e *summary) Unwrap() []error { return e.causes }
