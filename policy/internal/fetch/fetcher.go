// Package fetch downloads from publishers on behalf of one origin, within that
// origin's allowance. It stores nothing, and knows no policy.
//
// Make a [Fetcher] for each origin. They share only [Publishers], so none waits on
// another or inherits its failures. A check calls [Fetcher.StartWaiting] and then
// [Group.Do], which runs one fetch at a time for a key and remembers how it ended.
// The work that it gives the group calls [Fetcher.Fetch] or [Fetcher.FetchKey].
package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/internal/web"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/ni"
)

// maxKeyServers bounds the wait for a key, whose servers are tried one after another.
const maxKeyServers = 3

// A Fetcher is safe for concurrent use.
type Fetcher struct {
	*limiter
	client     locator.Client
	publishers *Publishers
	now        func() time.Time
	// notBefore has the end of each Retry-After.
	notBefore *lru.Cache[source, time.Time]
}

// A source is a domain's publishers, or else another server that its policy
// names for a key. What that server asks of us must not hold up the policy.
type source struct{ domain, keyServer string }

// An attempt is one try at a download. It reports whether any server, even one
// of several, showed overload.
type attempt func(context.Context) (overloaded bool, err error)

// New returns a Fetcher for one origin.
func New(client locator.Client, allowance Allowance, publishers *Publishers, now func() time.Time) *Fetcher {
	notBefore, _ := lru.New[source, time.Time](trackedSites) // the size is positive
	return &Fetcher{newLimiter(allowance), client, publishers, now, notBefore}
}

// Fetch has the errors of [locator.Client.Fetch], and those of [IsPostponed].
func (f *Fetcher) Fetch(ctx context.Context, request locator.Request) (result locator.Result, err error) {
	err = f.download(ctx, source{domain: request.Host}, func(ctx context.Context) (bool, error) {
		result, err = f.client.Fetch(ctx, request)
		f.publishers.noteReach(dnsname.Registrable(request.Host), result.Steps, err, f.now())
		return slices.ContainsFunc(result.Steps, func(step locator.Step) bool { return web.IsOverload(step.Err) }), err
	})
	return result, err
}

// FetchKey gets the content of an ni: name from its authority, or else from a domain's servers.
func (f *Fetcher) FetchKey(ctx context.Context, key ni.Name, domain string, maxBytes int64) (data []byte, err error) {
	err = f.download(ctx, source{domain, key.Authority()}, func(ctx context.Context) (bool, error) {
		data, err = f.getKey(ctx, key, domain, maxBytes)
		return web.IsOverload(err), err
	})
	return data, err
}

func (f *Fetcher) getKey(ctx context.Context, key ni.Name, domain string, maxBytes int64) (_ []byte, failure error) {
	servers, err := f.keyServers(ctx, key, domain)
	if err != nil {
		return nil, err
	}
	client := web.NewClient(dial.Dialer{LookupIP: f.client.DNS.LookupIP, AllowPrivate: f.client.AllowPrivate}, web.QuickTimeout)
	defer client.Close()
	for _, server := range servers {
		file, err := client.Get(ctx, server+key.WellKnownPath(), maxBytes)
		if err == nil && !file.TooLarge && key.Matches(file.Body) {
			return file.Body, nil
		}
		failure = cmp.Or(failure, err, errors.New("what was served does not match the hash"))
	}
	return nil, cmp.Or(failure, errors.New("the domain has no server for it"))
}

func (f *Fetcher) keyServers(ctx context.Context, key ni.Name, domain string) (servers []string, _ error) {
	if strings.HasSuffix(key.Authority(), ":80") {
		return []string{"http://" + key.Authority()}, nil
	}
	if key.Authority() != "" {
		return []string{"https://" + key.Authority()}, nil
	}
	service, err := web.LookupService(ctx, f.client.DNS, domain)
	if !service.Advertised {
		return []string{"https://" + domain}, err
	}
	for _, server := range service.Servers[:min(len(service.Servers), maxKeyServers)] {
		servers = append(servers, server.String())
	}
	return servers, nil
}

// download keeps to our limits, and heeds what the publisher says of its own.
func (f *Fetcher) download(ctx context.Context, from source, try attempt) error {
	if f.allowance.Stranger {
		ctx = stranger.Mark(ctx)
	}
	if err := f.checkPaused(from); err != nil {
		return err
	}
	leave, err := f.enter(ctx, from.domain)
	if err != nil {
		return err
	}
	defer leave()
	if err := f.checkPaused(from); err != nil { // since we began to wait
		return err
	}
	overloaded, err := try(ctx)
	if overloaded && from.keyServer == "" {
		f.publishers.noteOverload(from.domain, f.now())
	}
	if overloaded && err != nil && !f.allowance.Stranger && web.RetryAfter(err) <= f.allowance.RetryDelay {
		// Strangers' fetches from this machine may be what tripped the publisher's limit.
		select {
		case <-time.After(f.allowance.RetryDelay):
			_, err = try(ctx)
		case <-ctx.Done():
		}
	}
	if pause := web.RetryAfter(err); pause > 0 {
		f.notBefore.Add(from, f.now().Add(pause))
	}
	return err
}

var errPaused = errors.New("the publisher has asked for a pause")

func (f *Fetcher) checkPaused(from source) error {
	asked, _ := f.notBefore.Peek(from)
	left := asked.Sub(f.now())
	if f.allowance.Stranger {
		left = max(left, f.publishers.pauseForStrangers(from.domain, f.now()))
	}
	if left > 0 {
		return fmt.Errorf("%w; try again after %s", errPaused, max(left.Round(time.Second), time.Second))
	}
	return nil
}

// IsPostponed reports whether the Fetcher itself decides when to try again, so
// that the error should not be remembered: it is a limit of ours, or a publisher's Retry-After.
func IsPostponed(err error) bool {
	return errors.Is(err, ErrBusy) || errors.Is(err, errPaused) || web.RetryAfter(err) > 0
}
