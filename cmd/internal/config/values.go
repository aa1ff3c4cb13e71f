package config

import (
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/resolver"
)

// Each value checks itself while it is decoded, which gives its error a line
// number. They are structs so that the decoder cannot set them directly.

const formatVersion = 1

// Version is the format of the file.
type Version struct{ number int }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Version) UnmarshalText(text []byte) error {
	if string(text) != strconv.Itoa(formatVersion) {
		return fmt.Errorf("this release reads version %d, not %q; upgrade sin", formatVersion, text)
	}
	v.number = formatVersion
	return nil
}

// Upstream is a resolver to forward to.
type Upstream struct{ resolver.Upstream }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (u *Upstream) UnmarshalText(text []byte) (err error) {
	u.Upstream, err = resolver.ParseUpstream(strings.TrimSpace(string(text)))
	return err
}

func (u *Upstream) resolvePaths(base string) error {
	parts := strings.Split(u.String(), "#")
	for i, part := range parts {
		if file, ok := strings.CutPrefix(part, "ca="); ok {
			path, err := resolvePath(file, base)
			if err != nil {
				return err
			}
			parts[i] = "ca=" + path
		}
	}
	return u.UnmarshalText([]byte(strings.Join(parts, "#")))
}

// ListenAddress is IP:PORT, localhost:PORT, or :PORT for every address.
type ListenAddress struct{ Addrs []netip.AddrPort }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *ListenAddress) UnmarshalText(text []byte) error {
	bad := fmt.Errorf("cannot listen on %q: write an IP address and a port, such as 127.0.0.1:5300 or [::1]:5300", text)
	host, port, err := net.SplitHostPort(strings.TrimSpace(string(text)))
	if err != nil {
		return bad
	}
	hosts := []string{host}
	switch host {
	case "localhost":
		hosts = []string{"127.0.0.1"}
	case "":
		hosts = []string{"0.0.0.0", "::"}
	}
	l.Addrs = nil
	for _, host := range hosts {
		addr, err := netip.ParseAddrPort(net.JoinHostPort(host, port))
		if err != nil {
			return bad
		}
		l.Addrs = append(l.Addrs, addr)
	}
	return nil
}

// Network is a prefix or a single address.
type Network struct{ prefix netip.Prefix }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Network) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	prefix, err := netip.ParsePrefix(trimmed)
	if addr, addrErr := netip.ParseAddr(trimmed); addrErr == nil {
		prefix, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	if err != nil {
		return fmt.Errorf("%q is not a network; write one such as 192.168.1.0/24", text)
	}
	n.prefix = prefix.Masked()
	return nil
}

// Domain is a host name.
type Domain struct{ name string }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Domain) UnmarshalText(text []byte) (err error) {
	if d.name, err = dnsname.NormalizeHost(strings.TrimSpace(string(text))); err != nil {
		return fmt.Errorf("%q is not a domain: %w", text, err)
	}
	return nil
}

// Megabytes is a size that is written in units of 2^20 bytes.
type Megabytes struct{ Bytes int }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *Megabytes) UnmarshalText(text []byte) error {
	count, err := parseCount(text, "a whole number of megabytes", min(1<<16, math.MaxInt>>20))
	m.Bytes = count << 20
	return err
}

func parseCount(text []byte, what string, most int) (int, error) {
	count, err := strconv.ParseInt(string(text), 0, 0)
	if err != nil || count < 1 || count > int64(most) {
		return 0, fmt.Errorf("write %s from 1 to %d, not %q", what, most, text)
	}
	return int(count), nil
}

// LogLevel is the least severe level that is logged.
type LogLevel struct{ slog.Level }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *LogLevel) UnmarshalText(text []byte) error {
	level := strings.Replace(strings.ToLower(strings.TrimSpace(string(text))), "warning", "warn", 1)
	if l.Level.UnmarshalText([]byte(level)) != nil {
		return fmt.Errorf("the log level is debug, info, warn or error, not %q", text)
	}
	return nil
}
