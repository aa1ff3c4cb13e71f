// Package cli has the conventions that all of sin's commands share: which errors
// mean wrong usage, which signals stop a command, and how a report is printed.
//
// Code at any depth marks an error with [Usage] or [Usagef], and main chooses the
// exit status with [IsUsage]. A report is a [Page]: call Add and Gap, then Print.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

type usageError struct{ error }

// Usage marks err as a mistake in the command line or the config file.
func Usage(err error) error { return usageError{err} }

// Usagef formats such a mistake.
func Usagef(format string, args ...any) error { return Usage(fmt.Errorf(format, args...)) }

// IsUsage reports whether err is, or wraps, such a mistake.
func IsUsage(err error) bool {
	_, is := errors.AsType[usageError](err)
	return is
}

// InputName is what a message calls a path, which may be "-".
func InputName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

// UntilSignalled returns a context that SIGINT or SIGTERM ends. After stop, they end the process again.
func UntilSignalled(ctx context.Context) (_ context.Context, stop context.CancelFunc) {
	return signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
}
