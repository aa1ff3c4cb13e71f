package audit

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strongname/strongname/cmd/internal/mxprobe"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// These are within the Checker's own limits, past which a check would queue and
// might give up. A dead site ties up only its own queues.
const (
	queuesAtOnce  = 64
	queuesPerSite = 4
)

// Options configure [Report.Check].
type Options struct {
	// Checker may be nil unless [Report.NeedsChecker].
	Checker *policy.Checker
	// Offline says that the Checker is.
	Offline bool
	// Locator confirms that a policy is published under its longer fingerprint.
	Locator locator.Client
	// Prober is nil unless mail hosts are to be tried.
	Prober *mxprobe.Prober
	// Progress, if set, is called as strong names are done, one call at a time.
	Progress func(done, total int)
}

type auditor struct {
	Options
	now       time.Time
	published *publications
}

// NeedsChecker reports whether any address is meant to be strong.
func (r *Report) NeedsChecker() bool { return slices.ContainsFunc(r.Rows, (*Row).isStrong) }

// Check judges every row. Call it once, after the last book is added.
func (r *Report) Check(ctx context.Context, options Options) {
	a := auditor{options, time.Now(), &publications{known: map[publication]bool{}}}
	strong := slices.DeleteFunc(slices.Collect(maps.Values(r.domains)), func(d *domain) bool { return len(d.rows) == 0 })
	var mu sync.Mutex
	done := 0
	if a.Progress != nil {
		a.Progress(done, len(strong))
	}
	inQueues(strong, func(d *domain) name.Name { return d.name }, func(d *domain) {
		a.checkDomain(ctx, d)
		mu.Lock()
		defer mu.Unlock()
		done++
		if a.Progress != nil {
			a.Progress(done, len(strong))
		}
	})
	a.findTypos(ctx, r.Rows, strong)
	compareMailboxes(r.Rows)
	r.summarize(a)
}

// inQueues works through names side by side. Those of one policy share a queue,
// longest fingerprint first, so that one fetch serves them all.
func inQueues[T any](items []T, nameOf func(T) name.Name, work func(T)) {
	type job struct {
		item              T
		site, fingerprint string
	}
	jobs := make([]job, len(items))
	for i, item := range items {
		jobs[i] = job{item: item, site: siteOf(nameOf(item).String())}
		if labels := nameOf(item).Labels(); len(labels) > 0 {
			jobs[i].fingerprint = labels[0].Fingerprint.String()
		}
	}
	slices.SortFunc(jobs, func(a, b job) int {
		return cmp.Or(cmp.Compare(a.site, b.site), cmp.Compare(b.fingerprint, a.fingerprint))
	})
	var queues [][]T
	siteStart, policies := 0, 0
	for i, j := range jobs {
		if i == 0 || j.site != jobs[i-1].site {
			siteStart, policies = len(queues), 0
		} else if !strings.HasPrefix(jobs[i-1].fingerprint, j.fingerprint) {
			policies++
		}
		queue := siteStart + policies%queuesPerSite
		if queue == len(queues) {
			queues = append(queues, nil)
		}
		queues[queue] = append(queues[queue], j.item)
	}
	var running errgroup.Group
	running.SetLimit(queuesAtOnce)
	for _, queue := range queues {
		running.Go(func() error {
			for _, item := range queue {
				work(item)
			}
			return nil
		})
	}
	_ = running.Wait() // no queue fails
}

// siteOf returns the registrable domain of a host, whatever its "mm--" labels hold.
func siteOf(host string) string {
	labels := slices.DeleteFunc(strings.Split(strings.ToLower(host), "."), func(label string) bool { return strings.HasPrefix(label, name.Prefix) })
	plain, _ := dnsname.Normalize(strings.Join(labels, ".")) // what is no name has no site
	return dnsname.Registrable(plain)
}

func (a auditor) checkDomain(ctx context.Context, d *domain) {
	result := a.Checker.Check(ctx, d.name, policy.OriginOperator)
	j := judge{auditor: a, result: result, keys: map[string]keySet{}}
	j.probe = sync.OnceValues(func() ([]mxprobe.Outcome, error) { return a.Prober.Probe(ctx, result) })
	longer := a.improve(ctx, result)
	for _, row := range d.rows {
		j.judgeRow(ctx, row)
		longer.offer(row)
	}
	for _, finding := range result.Findings {
		if finding.Source == policy.FromNetwork {
			a.published.set(publication{finding.ServedBy, finding.Fingerprint}, true)
		}
		if finding.Document != nil {
			d.digests = append(d.digests, finding.Document.Digest())
		}
	}
}

func (r *Report) summarize(a auditor) {
	s := &r.Summary
	s.Addresses, s.Problems = len(r.Rows), len(r.Problems)
	s.Offline, s.Probed, s.Time = a.Offline, a.Prober != nil, a.now.UTC().Truncate(time.Second)
	s.Levels = map[Level]int{Plain: 0, Protected: 0, Notice: 0, Warning: 0, Broken: 0}
	s.Statuses, s.Findings = map[policy.Status]int{}, map[Kind]int{}
	for _, row := range r.Rows {
		slices.SortStableFunc(row.Findings, func(a, b Finding) int { return cmp.Compare(b.Level, a.Level) })
		s.Levels[row.Level]++
		s.Statuses[row.Status]++
		for _, finding := range row.Findings {
			s.Findings[finding.Kind]++
		}
		if row.Protected {
			s.Protected++
		}
	}
	s.Strong, s.Broken = s.Addresses-s.Statuses[policy.Plain]-s.Statuses[Unreadable], s.Levels[Broken]
}
