package audit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	"github.com/strongname/strongname/cmd/internal/mxprobe"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/udf/locator"
)

// A fixture starts a new Checker for each audit, on one state directory.
type fixture struct {
	World
	t     *testing.T
	state string
	mx    MailHost

	offline, probe bool
	progress       func(done, total int)
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	world := NewWorld(t)
	return &fixture{World: world, t: t, state: t.TempDir(), mx: world.StartMailHost("mx.host.test", "127.0.0.1", 0)}
}

// pinned returns a mandatory name whose policy pins the mail host's key.
func (f *fixture) pinned(domain string, members ...string) string {
	return domain + "." + f.PublishRules(domain, strings.Join(append(members, f.mx.PinRule()), ", "))
}

func (f *fixture) audit(addresses ...string) *Report {
	var book addressbook.Book
	for i, address := range addresses {
		book.Entries = append(book.Entries, addressbook.Entry{Address: address, Line: i + 1})
	}
	return f.auditBook("book", book)
}

func (f *fixture) auditBook(file string, book addressbook.Book) *Report {
	forwarder := Must(resolver.NewForwarder(resolver.ForwarderOptions{Upstreams: []resolver.Upstream{Must(resolver.ParseUpstream(f.DNS.Addr.String()))}}))
	checker := Must(policy.NewChecker(policy.Options{DNS: forwarder, StateDir: f.state, AllowPrivate: true, Offline: f.offline}))
	defer checker.Close()
	options := Options{Checker: checker, Offline: f.offline, Locator: locator.Client{DNS: forwarder, AllowPrivate: true}, Progress: f.progress}
	if f.probe {
		options.Prober = &mxprobe.Prober{Checker: checker, Hostname: "relay.test", Port: f.mx.Addr.Port(), AllowPrivate: true}
	}
	var report Report
	report.AddBook(file, book)
	report.Check(f.t.Context(), options)
	return &report
}

// expect takes addresses, each followed by its level, status, guarantees and
// findings, and "safe" if it is protected.
func (f *fixture) expect(pairs ...string) *Report {
	f.t.Helper()
	var addresses []string
	for i := 0; i < len(pairs); i += 2 {
		addresses = append(addresses, pairs[i])
	}
	report := f.audit(addresses...)
	for i, row := range report.Rows {
		got := fmt.Sprint(row.Level, " ", row.Status, " ", row.Guarantees)
		for _, finding := range row.Findings {
			got += " " + string(finding.Kind)
		}
		if row.Protected {
			got += " safe"
		}
		Equal(f.t, fmt.Sprint(row.Address, row.Findings), got, pairs[2*i+1])
	}
	return report
}
