package ni

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/web"
)

// The limits of a [Client] that sets none.
const (
	DefaultMaxBytes = 64 << 20
	DefaultTimeout  = time.Minute
)

// Errors of [Client.Fetch].
var (
	ErrNotFound = errors.New("the host does not have the content")
	ErrMismatch = errors.New("content does not match the name")
	ErrTooLarge = errors.New("the content is too large")
)

// DNS is the lookup that a fetch needs. A name that does not exist gives no
// addresses and no error.
type DNS interface {
	LookupIP(ctx context.Context, host string) ([]netip.Addr, error)
}

// A Client fetches content from hosts that are assumed to be hostile. The digest
// is what authenticates it, so the web server's certificate is not verified. A
// Client is safe for concurrent use.
type Client struct {
	// DNS is required. The host's own resolver is never used.
	DNS DNS
	// AllowPrivate permits loopback, private and link-local addresses.
	AllowPrivate bool
	// Scheme is "https", "http", or "" to try them in that order.
	Scheme string
	// MaxBytes bounds the content, which is held in memory until it is verified.
	MaxBytes int64
	// Timeout bounds the whole fetch.
	Timeout time.Duration
}

// Content is what a name stands for.
type Content struct {
	Body []byte
	// URL is where it was asked for, before any redirect.
	URL string
	// ServedAs is the server's Content-Type, which nothing vouches for.
	ServedAs string
}

// Fetch gets the name's well-known URL, following redirects. It returns only
// content that matches, which proves little if the digest is a short one.
func (c Client) Fetch(ctx context.Context, n Name) (Content, error) {
	if c.DNS == nil {
		return Content{}, errors.New("the client has no DNS")
	}
	if strings.Contains(n.authority, "@") {
		return Content{}, errors.New("the authority has a user name, which would go to an unverified server")
	}
	timeout := cmp.Or(c.Timeout, DefaultTimeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	client := web.NewClient(dial.Dialer{LookupIP: c.DNS.LookupIP, AllowPrivate: c.AllowPrivate}, timeout)
	defer client.Close()

	schemes := []string{c.Scheme}
	if c.Scheme == "" {
		schemes = []string{"https", "http"}
	}
	var failures []error
	for _, scheme := range schemes {
		location, err := n.WellKnownURL(scheme)
		if err != nil {
			return Content{}, err
		}
		file, err := c.download(ctx, client, location, n)
		if err == nil {
			return Content{file.Body, location, file.ContentType}, nil
		}
		failures = append(failures, fmt.Errorf("%s://%s: %w", scheme, n.authority, err))
		if ctx.Err() != nil || isFinal(err) {
			break
		}
	}
	return Content{}, errors.Join(failures...)
}

// isFinal reports whether another scheme would only repeat or hide the failure.
func isFinal(err error) bool {
	return errors.Is(err, ErrMismatch) || errors.Is(err, ErrTooLarge) || errors.Is(err, dial.ErrPrivate) || errors.Is(err, dial.ErrNoAddress)
}

func (c Client) download(ctx context.Context, client web.Client, location string, n Name) (web.File, error) {
	const ceiling = 1 << 62 // Get reads one byte more
	limit := min(cmp.Or(c.MaxBytes, DefaultMaxBytes), ceiling)
	file, err := client.Get(ctx, location, limit)
	switch {
	case errors.Is(err, web.ErrNoSuchFile), web.IsForbidden(err):
		err = fmt.Errorf("%w: %w", ErrNotFound, err)
	case err != nil:
	case file.TooLarge:
		err = fmt.Errorf("%w (more than %d bytes)", ErrTooLarge, limit)
	case n.Matches(file.Body):
		return file, nil
	case file.IsHTML():
		err = fmt.Errorf("%w: it sent some other HTML page", ErrNotFound)
	default:
		err = fmt.Errorf("%w (%d bytes came)", ErrMismatch, len(file.Body))
	}
	return web.File{}, err
}
