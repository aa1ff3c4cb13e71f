package demo

import (
	"context"
	"log/slog"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// A terminal is a user who presses Ctrl-C when told how to.
type terminal struct {
	strings.Builder
	interrupt func()
}

func (t *terminal) Write(text []byte) (int, error) {
	if strings.Contains(string(text), "Ctrl-C") {
		t.interrupt()
	}
	return t.Builder.Write(text)
}

func TestAfterTheTourItSuggestsCommandsAndRunsUntilStopped(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	out := &terminal{interrupt: cancel}
	NoError(t, Run(ctx, Options{Out: out, Log: slog.New(slog.DiscardHandler), Program: "./my-sin"}))
	Contains(t, out.String(), "An address book", "dig @127.0.0.1 -p ", "./my-sin lookup --config ", "./my-sin audit --config ", "Still running")
}
