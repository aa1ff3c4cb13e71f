// Package locator fetches the content behind a locator, udf://HOST/VALUE.
//
// HOST's SRV and TXT records, or else well-known URLs, give the endpoints, and
// the [Identifier] of VALUE is the file name there. The caller's check of the
// content is what authenticates it, so the web server's certificate is not
// verified.
//
// [Client.Get] makes the check that suits the kind of VALUE, and [Client.Fetch]
// leaves it to the caller. A locator whose VALUE is a key is an EARL (encrypted
// authenticated resource locator): the file is an envelope made by [Seal], and
// the server sees neither the key nor the content.
//
// Hosts are assumed to be hostile. Every fetch is bounded in time, size and
// redirects, and by default reaches public addresses only.
package locator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/stagger"
	"github.com/strongname/strongname/internal/web"
	"github.com/strongname/strongname/udf"
)

const (
	// A stub resolver asks twice, and the whole fetch ends within its second wait.
	fetchTimeout = 2 * web.QuickTimeout

	// A silent server must not hide one that answers. The delay is that of RFC 8305 section 5.
	nextEndpoint = 250 * time.Millisecond
	// A long download should not be raced against its mirrors at once.
	nextEndpointIfPatient = 2 * time.Second
)

// Errors of [Client.Fetch]. ErrNotFound means that every endpoint has said that it
// lacks the content, or does not exist. Any other error is temporary: it says
// nothing about what the host has.
var (
	ErrNotFound = errors.New("no endpoint has the content")
	ErrMismatch = errors.New("content came, but not the right content")
)

// ErrNoResolver is what a [DNS] wraps when it got no reply at all, which points
// to this machine's network and not to the host.
var ErrNoResolver = errors.New("no DNS reply")

// DNS is the lookups that discovery needs. A name or record that does not
// exist gives no results and no error.
type DNS interface {
	LookupSRV(ctx context.Context, name string) ([]net.SRV, error)
	// LookupTXT returns each character string by itself.
	LookupTXT(ctx context.Context, name string) ([]string, error)
	LookupIP(ctx context.Context, host string) ([]netip.Addr, error)
}

// A Client fetches content. It is safe for concurrent use.
type Client struct {
	DNS DNS
	// AllowPrivate permits loopback, private and link-local addresses.
	AllowPrivate bool
}

// A Request names the content to fetch.
type Request struct {
	Host  string
	Value udf.UDF
	// Suffix follows the identifier in the file's name, to fetch a companion of the content.
	Suffix string
	// MaxBytes is the size of the largest body that can be right.
	MaxBytes int64
	// Accept reports whether a body is the content. Calls may be concurrent.
	Accept func(body []byte) bool

	// timeout, if positive, bounds the whole fetch, and one download may take all of it.
	timeout time.Duration
}

// A Result tells how a fetch went. Steps is filled on failure too.
type Result struct {
	Body []byte
	// ContentType is set by [Client.Get] alone, where the type is known.
	ContentType string
	URL         string
	Steps       []Step
}

// A Step is one lookup or download. Its text is a line of printable ASCII.
type Step struct {
	Action  string
	Outcome string
	// Err is why the step failed, if it did.
	Err error
}

// Fetch returns the first body that the request accepts, within 8 seconds and 4
// for each download. Only the identifier of the value is sent or recorded, never
// the value.
func (c Client) Fetch(ctx context.Context, request Request) (Result, error) {
	return c.fetch(ctx, request, func(file web.File) (Content, error) {
		if !request.Accept(file.Body) {
			return Content{}, fmt.Errorf("%d bytes", len(file.Body))
		}
		return Content{Data: file.Body}, nil
	})
}

// A checker returns the content that a file holds, or why it is the wrong file.
type checker func(web.File) (Content, error)

func (c Client) fetch(ctx context.Context, request Request, check checker) (Result, error) {
	host, err := dnsname.NormalizeHost(request.Host)
	if err != nil {
		return Result{}, err
	}
	f := &fetch{request: request, check: check, dns: c.DNS}
	for _, identifierType := range identifierTypes {
		identifier, err := Identifier(request.Value, identifierType)
		if err != nil {
			return Result{}, err
		}
		f.identifiers = append(f.identifiers, identifier)
	}
	whole, each, delay := fetchTimeout, web.QuickTimeout, nextEndpoint
	if request.timeout > 0 {
		whole, each, delay = request.timeout, request.timeout, min(nextEndpointIfPatient, request.timeout/web.MaxServers)
	}
	f.web = web.NewClient(dial.Dialer{LookupIP: c.DNS.LookupIP, AllowPrivate: c.AllowPrivate}, each)
	defer f.web.Close()

	bounded, cancel := context.WithTimeout(ctx, whole)
	defer cancel()
	endpoints := f.discover(bounded, host)
	result, found, errs := stagger.First(bounded, len(endpoints), delay, func(ctx context.Context, i int) (Result, error) {
		return f.try(ctx, endpoints[i])
	})
	result.Steps = f.steps
	switch {
	case found:
		return result, nil
	case ctx.Err() != nil && !f.failedWith(ErrMismatch):
		return result, fmt.Errorf("fetch abandoned: %w", ctx.Err())
	}
	return result, f.conclude(errs)
}

// fetch is the state of one call to Fetch.
type fetch struct {
	request     Request
	check       checker
	identifiers []udf.UDF
	dns         DNS
	web         web.Client

	mu    sync.Mutex
	steps []Step
	// temporary is the first failure of discovery.
	temporary error
}
