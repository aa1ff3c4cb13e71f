package outbound

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/smtpclient"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
)

// The recipient's zone chooses the hosts, and silent ones must not take all of a delivery's time.
const (
	maxHosts            = 5
	maxAddressesPerHost = 3
	connectTimeout      = 20 * time.Second
)

// A route finds and opens the mail hosts of one name, which is verified or
// under best effort.
type route struct {
	Options
	result policy.Result
	plan   policy.MailPlan
}

func (r route) enforced() bool { return r.result.Status == policy.Verified }

// denial is the verdict when the DNS says that there is nowhere to deliver. Where
// a forged answer could undo a policy, it only defers.
func (r route) denial(code int, c verdict.Cause, text string) *verdict.Verdict {
	switch {
	case r.result.OwnsMX() && c == verdict.NullMX:
		return verdict.New(code, c, "%s", text)
	case r.result.Anchored():
		return verdict.Defer(c, "%s, but that signed answer could be an old one, replayed", text)
	case r.enforced() && !r.result.RequiresTLS():
		return verdict.New(code, c, "%s", text)
	}
	return verdict.Defer(c, "%s, but that answer could be forged", text)
}

// hosts returns the mail hosts in the order to try them (RFC 5321 section 5.1).
func (r route) hosts(ctx context.Context) ([]string, *verdict.Verdict) {
	domain := r.result.Name.String()
	var records []net.MX
	var err error
	if r.enforced() {
		domain = r.result.Name.Plain()
		records, err = r.Checker.LookupMX(ctx, r.result)
	} else {
		records, err = r.DNS.LookupMX(ctx, domain)
	}
	if err != nil {
		return nil, verdict.Defer(verdict.DNS, "Cannot look up the mail hosts of %s: %v", domain, err)
	}
	if len(records) == 0 {
		if addrs, err := r.addresses(ctx, domain); err == nil && len(addrs) == 0 {
			return nil, r.denial(550, verdict.NoSuchDomain, "The DNS has no mail host for "+domain)
		}
		return []string{domain}, nil
	}
	rand.Shuffle(len(records), func(i, j int) { records[i], records[j] = records[j], records[i] }) //nolint:gosec // it only spreads load
	slices.SortStableFunc(records, func(a, b net.MX) int { return cmp.Compare(a.Pref, b.Pref) })
	var hosts []string
	for _, record := range records {
		if host := strings.ToLower(strings.TrimSuffix(record.Host, ".")); host != "" && !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	if len(hosts) == 0 {
		return nil, r.denial(556, verdict.NullMX, domain+" says that it takes no mail (null MX)")
	}
	return hosts, nil
}

func (r route) addresses(ctx context.Context, host string) ([]netip.Addr, error) {
	if r.enforced() {
		return r.Checker.LookupIP(ctx, r.result, host)
	}
	return r.DNS.LookupIP(ctx, host)
}

func (r route) permits(host string) *verdict.Verdict {
	if !r.enforced() {
		return nil
	}
	if err := r.result.CheckMX(host); err != nil {
		return verdict.Defer(verdict.Cryptography, "%s: %v", host, err)
	}
	return nil
}

// demandOn returns what a host is held to.
func (r route) demandOn(ctx context.Context, host string) (demand policy.MailTLS, _ *verdict.Verdict) {
	if !r.enforced() {
		return demand, nil
	}
	demand, err := r.Checker.MailTLS(ctx, r.result, host, r.Port)
	if err != nil {
		return demand, verdict.Defer(verdict.DNS, "Cannot look up %s: %v", host, err)
	}
	if err := r.plan.Admits(demand); err != nil {
		return demand, verdict.Defer(verdict.NeedsEncryption, "%s: %v", host, err)
	}
	return demand, nil
}

// open returns a session that meets the policy, trying the host's addresses in turn.
func (r route) open(ctx context.Context, host string, demand policy.MailTLS) (*remoteSession, *verdict.Verdict) {
	config := cmp.Or(demand.Config, smtpclient.Opportunistic(host))
	untried, err := r.addresses(ctx, host)
	if err != nil {
		return nil, verdict.Defer(verdict.DNS, "Cannot look up %s: %v", host, err)
	}
	var failure *verdict.Verdict
	for range maxAddressesPerHost {
		conn, err := r.dial(ctx, host, untried)
		if err != nil {
			return nil, cmp.Or(failure, verdict.Defer(verdict.NoAnswer, "Cannot connect to %s: %v", host, err))
		}
		reached := netip.MustParseAddrPort(conn.RemoteAddr().String()).Addr()
		address := host + "[" + reached.String() + "]"
		client, err := smtpclient.Open(ctx, conn, r.Hostname, config, demand.Config != nil)
		if err == nil {
			return &remoteSession{Client: client, key: sessionKey{host, demand.Rules}, demand: demand, address: address, opened: time.Now()}, nil
		}
		// Nothing is authenticated yet, so even a 5xx here only defers.
		why := verdict.BadConnection
		if smtpclient.IsTLSFailure(err) {
			why = verdict.Cryptography
		}
		failure = cmp.Or(failure, verdict.Defer(why, "%s: %v", address, err))
		untried = slices.DeleteFunc(untried, func(a netip.Addr) bool { return a.Unmap() == reached })
	}
	return nil, failure
}

// dial connects to one of addrs. The final dot keeps the host from being read as an address.
func (r route) dial(ctx context.Context, host string, addrs []netip.Addr) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	dialer := dial.Dialer{
		AllowPrivate: r.AllowPrivate,
		LookupIP:     func(context.Context, string) ([]netip.Addr, error) { return addrs, nil },
	}
	return dialer.DialContext(ctx, "tcp", net.JoinHostPort(host+".", strconv.Itoa(int(r.Port))))
}
