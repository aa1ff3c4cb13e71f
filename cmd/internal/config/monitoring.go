package config

import (
	"fmt"
	"strconv"
	"strings"
)

// MetricsSocket is a Socket that is on loopback unless it names another address.
type MetricsSocket struct{ Socket }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *MetricsSocket) UnmarshalText(text []byte) error {
	address := strings.TrimSpace(string(text))
	if port, err := strconv.ParseUint(strings.TrimPrefix(address, ":"), 10, 16); err == nil {
		address = fmt.Sprint("127.0.0.1:", port)
	}
	if m.Socket.UnmarshalText([]byte(address)) != nil {
		return fmt.Errorf("cannot serve metrics on %q: write a port such as 9153, an address such as 192.0.2.1:9153, or unix:PATH", text)
	}
	return nil
}

// LogFormat is "text" or "json".
type LogFormat struct{ JSON bool }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (f *LogFormat) UnmarshalText(text []byte) error {
	format := strings.ToLower(strings.TrimSpace(string(text)))
	f.JSON = format == "json"
	if !f.JSON && format != "text" {
		return fmt.Errorf(`the log format is "text" or "json", not %q`, text)
	}
	return nil
}
