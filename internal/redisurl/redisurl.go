// Package redisurl reads the address of a Redis server, for the config file and
// for the Checker alike. It takes less than go-redis does: no options, which could
// turn off the check of a certificate, and no default host. No error quotes the
// URL, which may hold a password.
package redisurl

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// An Endpoint is a Redis server and who we are to it.
type Endpoint struct {
	Network, Address   string
	Username, Password string
	Database           int
	TLS                bool
}

var errBadURL = errors.New(`write a URL such as "redis://127.0.0.1:6379/0", "rediss://user@redis.example" for TLS, or "unix:///run/redis/redis.sock"`)

// Parse reads redis://, rediss:// and unix:// URLs.
func Parse(text string) (Endpoint, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Opaque != "" {
		return Endpoint{}, errBadURL
	}
	port, portErr := strconv.ParseUint(cmp.Or(u.Port(), "6379"), 10, 16)
	isSocket := u.Scheme == "unix" && u.Host == "" && u.Path != ""
	isHost := (u.Scheme == "redis" || u.Scheme == "rediss") && u.Hostname() != ""
	switch {
	case u.RawQuery != "" || u.Fragment != "":
		return Endpoint{}, errors.New(`the URL takes no options; in a password, write "?" as %3F and "#" as %23, or use a password file`)
	case !isSocket && !isHost:
		return Endpoint{}, errBadURL
	case portErr != nil || port == 0:
		return Endpoint{}, errors.New("the URL's port must be from 1 to 65535")
	}
	if isHost {
		u.Host = net.JoinHostPort(u.Hostname(), strconv.FormatUint(port, 10))
	}
	options, err := redis.ParseURL(u.String())
	if err != nil || options.DB < 0 {
		return Endpoint{}, errors.New("the URL's path must be the number of a database")
	}
	return Endpoint{options.Network, options.Addr, options.Username, options.Password, options.DB, options.TLSConfig != nil}, nil
}

// Check finds settings beside the URL that contradict it.
func (e Endpoint) Check(password string, hasTLSSettings bool) error {
	switch {
	case hasTLSSettings && !e.TLS:
		return errors.New(`there are TLS settings, so the URL must begin with "rediss://"`)
	case password != "" && e.Password != "":
		return errors.New("there is a password both in the URL and apart from it")
	case e.Username != "" && password+e.Password == "":
		return errors.New(`the URL has a user and there is no password; for a password alone, write ":" before it`)
	}
	return nil
}

// String leaves out the user and password.
func (e Endpoint) String() string { return e.Address }

// Host is the server's name or address, without the port.
func (e Endpoint) Host() string {
	host, _, _ := net.SplitHostPort(e.Address)
	return host
}

// IsExposed reports whether the connection crosses a network without TLS.
func (e Endpoint) IsExposed() bool {
	addr, _ := netip.ParseAddr(e.Host())
	return e.Network == "tcp" && !e.TLS && !addr.IsLoopback() && !strings.EqualFold(e.Host(), "localhost")
}
