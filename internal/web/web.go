// Package web downloads small files from servers that are assumed hostile. It
// does not verify certificates: callers authenticate the content by its hash.
package web

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/strongname/strongname/internal/dial"
)

// QuickTimeout gives up on a silent server within the 5 s that a stub resolver waits.
const QuickTimeout = 4 * time.Second

const (
	// Enough for a moved site, and an end to a loop.
	maxRedirects = 5
	// The library's default would let each hostile server fill megabytes.
	maxHeaderBytes = 32 << 10
)

// ErrTimeout is the error of a download that ran out of time.
var ErrTimeout = errors.New("no complete reply in time")

// A Client keeps connections until it is closed.
type Client struct{ http *http.Client }

// NewClient allows each download, redirects and body included, the timeout.
func NewClient(dialer dial.Dialer, timeout time.Duration) Client {
	return Client{&http.Client{
		Timeout: timeout,
		Transport: &http.Transport{
			// net/http lets a dial outlive its request, so it needs its own bounds.
			DialContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
				ctx, cancel := context.WithTimeout(ctx, QuickTimeout)
				defer cancel()
				return dialer.DialContext(ctx, network, addr)
			},
			TLSHandshakeTimeout:    QuickTimeout,
			TLSClientConfig:        &tls.Config{InsecureSkipVerify: true}, //nolint:gosec // see the package comment
			DisableCompression:     true,
			MaxResponseHeaderBytes: maxHeaderBytes,
			IdleConnTimeout:        timeout,
		},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if len(via) > maxRedirects {
				return fmt.Errorf("more than %d redirects", maxRedirects)
			}
			next.Header.Del("Referer")
			return nil
		},
	}}
}

// Close drops idle connections.
func (c Client) Close() { c.http.CloseIdleConnections() }

// A File is the body of a reply with status 200.
type File struct {
	Body        []byte
	ContentType string
	// TooLarge means that Body is only the start.
	TooLarge bool
	// RetryAfter is set by some pages that stand in for a site under maintenance.
	RetryAfter time.Duration
}

// Get reads at most one byte more than maxBytes.
func (c Client) Get(ctx context.Context, location string, maxBytes int64) (File, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return File{}, err
	}
	request.Header.Set("User-Agent", "strongname")
	response, err := c.http.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok && errors.Is(err, dial.ErrNoAddress) && failed.URL != request.URL.String() {
		return File{}, errors.New("it redirects to a host that has no address")
	}
	if err != nil {
		return File{}, simplify(err)
	}
	defer response.Body.Close()
	retryAfter := parseRetryAfter(response.Header, time.Now())
	if err := checkStatus(response.StatusCode, retryAfter); err != nil {
		return File{}, err
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBytes+1))
	if err != nil {
		return File{}, simplify(err)
	}
	return File{body, response.Header.Get("Content-Type"), int64(len(body)) > maxBytes, retryAfter}, nil
}

// IsHTML recognises the page that many sites serve, with status 200, for any path.
func (f File) IsHTML() bool {
	sniffed := http.DetectContentType(bytes.TrimPrefix(f.Body, []byte("\ufeff")))
	declared := strings.ToLower(f.ContentType)
	return strings.HasPrefix(sniffed, "text/html") ||
		strings.HasPrefix(declared, "text/html") || strings.HasPrefix(declared, "application/xhtml+xml")
}

// simplify drops the URL that net/http repeats, and words a timeout plainly.
func simplify(err error) error {
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return ErrTimeout
	}
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err
	}
	return err
}
