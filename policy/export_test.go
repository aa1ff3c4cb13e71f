package policy

import (
	"cmp"
	"strconv"
	"time"

	"golang.org/x/time/rate"

	"github.com/strongname/strongname/policy/internal/fleet"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
)

// TestLimits replace an origin's where they are not zero.
type TestLimits struct {
	// Origins are those whose limits are replaced. Nil means OriginDNS.
	Origins                                    []Origin
	MemoryBytes, DiskDocuments, DiskBytes      int
	Waiters, SiteWaiters, Fetches, SiteFetches int
	Rate, SiteRate                             rate.Limit
	QueueTime                                  time.Duration
	// DiskShares is 1 unless it is given, if the disk is limited.
	DiskShares    int
	NoRedisPlaces bool

	// These are for outgoing mail and the operator.
	RefreshWait, RetryDelay time.Duration

	Redis fleet.Timing
}

func (l TestLimits) applyTo(a *allowance) {
	a.memoryBytes = cmp.Or(l.MemoryBytes, a.memoryBytes)
	disk, fetch := &a.disk, &a.fetch
	if l.DiskDocuments != 0 {
		disk.Documents.Files, disk.Rules.Files = int64(l.DiskDocuments), 4*int64(l.DiskDocuments)
	}
	if l.DiskBytes != 0 {
		disk.Documents.Bytes, disk.Rules.Bytes = int64(l.DiskBytes), int64(l.DiskBytes)
	}
	if l.DiskDocuments+l.DiskBytes != 0 {
		disk.Shares = int64(cmp.Or(l.DiskShares, 1))
	}
	fetch.Waiters, fetch.SiteWaiters = cmp.Or(l.Waiters, fetch.Waiters), cmp.Or(l.SiteWaiters, fetch.SiteWaiters)
	fetch.Fetches, fetch.SiteFetches = cmp.Or(l.Fetches, fetch.Fetches), cmp.Or(l.SiteFetches, fetch.SiteFetches)
	fetch.Rate, fetch.SiteRate = cmp.Or(l.Rate, fetch.Rate), cmp.Or(l.SiteRate, fetch.SiteRate)
	fetch.QueueTime = cmp.Or(l.QueueTime, fetch.QueueTime)
	if l.NoRedisPlaces {
		a.redisPlaces = 0
	}
}

func NewTestChecker(options Options, limits TestLimits, now func() time.Time) (*Checker, error) {
	allowances := defaultAllowances
	if limits.Origins == nil {
		limits.Origins = []Origin{OriginDNS}
	}
	for _, origin := range limits.Origins {
		limits.applyTo(&allowances[origin])
	}
	for _, origin := range []Origin{OriginMail, OriginOperator} {
		a := &allowances[origin]
		a.refreshWait, a.fetch.RetryDelay = cmp.Or(limits.RefreshWait, a.refreshWait), cmp.Or(limits.RetryDelay, a.fetch.RetryDelay)
	}
	return newChecker(options, allowances, cmp.Or(limits.Redis, fleet.DefaultTiming), now)
}

// Judge gives the result for documents that a name's own domain has served.
func Judge(kind Type, plain string, now time.Time, documents ...[]byte) Result {
	result := Result{Status: Verified}
	for _, data := range documents {
		fingerprint := udf.SHA2.Sum(data).Digest(string(kind))
		document := openDocument(fingerprint, data)
		result.Findings, result.Expires = append(result.Findings, Finding{Document: document}), document.notAfter
		if status, err := document.judge(fingerprint, plain, now); err != nil {
			result.Status, result.Reason = status, err.Error()
		}
	}
	return result
}

// Source is where the first label's document came from.
func (r Result) Source() Source { return r.Findings[0].Source }

const DefaultRefresh = defaultRefresh

func (r Result) Revision() string { return r.revisionKey() }

// PollOnce does not wait for the next poll of Redis.
func (c *Checker) PollOnce() error { return c.fleet.Poll() }

// CrowdOutFloors gives as many other authorities a floor as an origin remembers.
func (c *Checker) CrowdOutFloors(origin Origin) {
	for i := range rememberedFloors {
		c.origins[origin].floors.Add(strconv.Itoa(i), store.Revision{Serial: 1, Hash: "a"})
	}
}
