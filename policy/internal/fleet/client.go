package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
)

// A Client is one origin's way to Redis. It has only so many operations under
// way, so that strangers cannot take the connections that mail needs.
type Client struct {
	fleet     *Fleet
	origin    store.Allowance
	places    *semaphore.Weighted
	queueTime time.Duration
}

// Client lets a question wait queueTime for one of the places.
func (f *Fleet) Client(origin store.Allowance, places int, queueTime time.Duration) *Client {
	if f == nil {
		return nil
	}
	return &Client{f, origin, semaphore.NewWeighted(int64(places)), queueTime}
}

// ask is for what strangers can cause at any rate, and so waits only briefly.
func (c *Client) ask(ctx context.Context, operation string, count int, args ...string) (reply, error) {
	if !c.places.TryAcquire(1) {
		ctx, cancel := context.WithTimeout(ctx, c.queueTime)
		defer cancel()
		if c.places.Acquire(ctx, 1) != nil {
			return reply{}, c.whyNoPlace()
		}
	}
	defer c.places.Release(1)
	return c.fleet.run(operation, c.origin, count, args...)
}

func (c *Client) whyNoPlace() error {
	if c.fleet.state().down {
		return errDown
	}
	return errBusy
}

// tell is for what has just been fetched. It waits its turn, so it fails only
// with an outage, and the catching up after that makes it good.
func (c *Client) tell(operation string, count int, args ...string) error {
	if c.places.Acquire(c.fleet.lifetime, 1) != nil {
		return errDown
	}
	defer c.places.Release(1)
	_, err := c.fleet.run(operation, c.origin, count, args...)
	return err
}

// A document is kept under the domain that served it, and is seen for that domain's whole site.

func contentName(domain string, fingerprint udf.UDF) string {
	return domain + " " + store.Stem(fingerprint)
}

func sighting(domain string, fingerprint udf.UDF) string {
	site := dnsname.Registrable(domain)
	at := store.FilterOffsets(site, fingerprint)
	return fmt.Sprintf("%d %d %d %d %s", at[0], at[1], at[2], at[3], contentName(site, fingerprint))
}

func each(domains []string, fingerprint udf.UDF, name func(string, udf.UDF) string) (names []string) {
	for _, domain := range domains {
		names = append(names, name(domain, fingerprint))
	}
	return slices.Compact(names)
}

func addArgs(domain string, digest udf.UDF, document []byte) []string {
	return []string{dnsname.Registrable(domain), sighting(domain, digest), contentName(domain, digest), string(document)}
}

// Add records that a domain has served a document. It replaces the fleet's copy, which may be damaged.
func (c *Client) Add(domain string, digest udf.UDF, document []byte) error {
	if c == nil {
		return nil
	}
	return c.tell("add", 0, addArgs(domain, digest, document)...)
}

// Offer is like Add for a document that the fleet most likely has. It fails only
// if the origin is busy, since a catching up follows an outage.
func (c *Client) Offer(ctx context.Context, domain string, digest udf.UDF, document []byte) error {
	if c == nil {
		return nil
	}
	r, err := c.ask(ctx, "offer", 1, documentOffer(store.Entry{Domain: domain, Digest: digest, Size: int64(len(document))})...)
	if err == nil && r.values[0] != "" {
		_, err = c.ask(ctx, "add", 0, addArgs(domain, digest, document)...)
	}
	return onlyIfBusy(err)
}

func onlyIfBusy(err error) error {
	if errors.Is(err, errBusy) {
		return err
	}
	return nil
}

// Document returns what the first of the domains that has one is said to have
// served. If there is none, or no answer, the domain is "".
func (c *Client) Document(ctx context.Context, domains []string, fingerprint udf.UDF) (domain string, document []byte) {
	if c == nil {
		return "", nil
	}
	names := each(domains, fingerprint, contentName)
	r, err := c.ask(ctx, "get", 2, names...)
	if err != nil || !slices.Contains(names, r.values[0]) {
		return "", nil
	}
	domain, _, _ = strings.Cut(r.values[0], " ")
	return domain, []byte(r.values[1])
}

// HasSeen returns false with no error only if the fleet has surely not seen the document at these sites.
func (c *Client) HasSeen(ctx context.Context, domains []string, fingerprint udf.UDF) (bool, error) {
	if c == nil {
		return false, nil
	}
	before := c.fleet.state()
	r, err := c.ask(ctx, "seen", 1, each(domains, fingerprint, sighting)...)
	switch {
	case err != nil:
		return false, err
	case r.values[0] != "":
		return true, nil
	}
	return false, whyIncomplete(before, r)
}

// whyIncomplete says why the absence of a record from a reply proves nothing, or is nil.
func whyIncomplete(before state, r reply) error {
	switch {
	case !r.settled:
		return errSettling
	case before.down || before.rejoining > 0:
		return errRejoining
	}
	return nil
}

// An Authority is the rules of one, as a node has them.
type Authority struct {
	Site, ID string
	Revision store.Revision
	// Update is nil if the node has only the serial.
	Update []byte
}

func (r Authority) args(update []byte) []string {
	return []string{r.Site, r.ID, r.Revision.String(), strconv.Itoa(len(r.Update)), string(update)}
}

// A Claim is what the fleet says of an authority.
type Claim struct {
	Highest store.Revision
	// Update is said to be that of Highest, if that is above the caller's.
	Update []byte
	// Uncertain is why another node may know a higher serial, or nil.
	Uncertain error
}

// Exchange raises the fleet's serial to one that this node has stored, if it has
// any, and returns the fleet's. It fails only if the origin is busy.
func (c *Client) Exchange(ctx context.Context, ours Authority) (Claim, error) {
	if c == nil {
		return Claim{}, nil
	}
	before := c.fleet.state()
	r, err := c.ask(ctx, "raise", 3, ours.args(nil)...)
	if err != nil {
		return Claim{Uncertain: err}, onlyIfBusy(err)
	}
	highest, ok := store.ParseRevision(r.values[0])
	if !ok && r.values[0] != "" {
		return Claim{Uncertain: errDamaged}, nil
	}
	if r.values[1] != "" {
		_, _ = c.ask(ctx, "raise", 3, ours.args(ours.Update)...) // the next exchange tries again
	}
	return Claim{highest, []byte(r.values[2]), whyIncomplete(before, r)}, nil
}

// Raise tells the fleet of rules that have just been stored.
func (c *Client) Raise(ours Authority) {
	if c != nil {
		_ = c.tell("raise", 3, ours.args(ours.Update)...) // see tell
	}
}
