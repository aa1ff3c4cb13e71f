package main

import (
	"io"
	"log/slog"

	"github.com/strongname/strongname/cmd/internal/config"
)

// newServiceLogger also takes over the standard logger, which go-milter and quic-go write to.
func newServiceLogger(w io.Writer, format config.LogFormat, level slog.Leveler) *slog.Logger {
	log := newLogger(w, level)
	if format.JSON {
		log = slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
	}
	slog.SetLogLoggerLevel(slog.LevelWarn)
	slog.SetDefault(log)
	return log
}
