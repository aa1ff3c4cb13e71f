// Package mxprobe connects to a name's mail hosts and checks their TLS against
// its policy. It sends no mail.
package mxprobe

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/smtpclient"
	"github.com/strongname/strongname/policy"
)

// The zone chooses the hosts, so these bound how long it can keep a person waiting.
const (
	timeout      = 20 * time.Second
	maxHosts     = 10
	maxAddresses = 4
)

// ErrNoMail means that the name has the null MX, or neither MX nor address.
var ErrNoMail = errors.New("the name takes no mail")

// A Prober holds what every probe needs.
type Prober struct {
	Checker      *policy.Checker
	Hostname     string
	Port         uint16
	AllowPrivate bool
}

// An Outcome is for one address of one host, or for a host that could not be tried.
type Outcome struct {
	Host string
	Addr netip.Addr
	// TLS is nil if the host does not offer it, or on an error.
	TLS *tls.ConnectionState
	// Demand is what the policy holds the host to.
	Demand policy.MailTLS
	// Err is why the agent would not deliver there. Its text is not safe to print.
	Err error
	// Unreachable means that Err says nothing about the host's TLS.
	Unreachable bool
}

func (o Outcome) String() string {
	if !o.Addr.IsValid() {
		return o.Host
	}
	return o.Host + "[" + o.Addr.String() + "]"
}

// Certificate returns the host's own certificate, or nil.
func (o Outcome) Certificate() *x509.Certificate {
	if o.TLS == nil {
		return nil
	}
	return o.TLS.PeerCertificates[0]
}

// Probe tries every mail host of a verified name, in MX order.
func (p Prober) Probe(ctx context.Context, result policy.Result) ([]Outcome, error) {
	records, err := p.Checker.LookupMX(ctx, result)
	if err != nil {
		return nil, err
	}
	lookupIP := func(ctx context.Context, host string) ([]netip.Addr, error) {
		return p.Checker.LookupIP(ctx, result, host)
	}
	return p.probeAll(ctx, result.Name.Plain(), records, lookupIP, &result)
}

// Survey is like Probe for a plain domain, and accepts any certificate.
func (p Prober) Survey(ctx context.Context, dns policy.DNS, domain string) ([]Outcome, error) {
	records, err := dns.LookupMX(ctx, domain)
	if err != nil {
		return nil, err
	}
	return p.probeAll(ctx, domain, records, dns.LookupIP, nil)
}

func (p Prober) probeAll(ctx context.Context, domain string, hosts []net.MX, lookupIP func(context.Context, string) ([]netip.Addr, error), result *policy.Result) ([]Outcome, error) {
	implicit := len(hosts) == 0
	if implicit {
		hosts = []net.MX{{Host: domain}}
	}
	var outcomes []Outcome
	for _, mx := range hosts[:min(len(hosts), maxHosts)] {
		host := strings.ToLower(strings.TrimSuffix(mx.Host, "."))
		if host == "" {
			continue
		}
		addrs, err := lookupIP(ctx, host)
		if err == nil && len(addrs) == 0 && !implicit {
			err = dial.ErrNoAddress
		}
		if err != nil {
			invalid, isDNSSEC := errors.AsType[*policy.ValidationError](err)
			outcomes = append(outcomes, Outcome{Host: host, Err: err, Unreachable: !isDNSSEC || invalid.Status == policy.DNSUnanswered})
		}
		for _, addr := range addrs[:min(len(addrs), maxAddresses)] {
			outcomes = append(outcomes, Outcome{Host: host, Addr: addr})
		}
	}
	if len(outcomes) == 0 {
		return nil, ErrNoMail
	}
	var probing sync.WaitGroup
	for i := range outcomes {
		if outcomes[i].Err == nil {
			probing.Go(func() { outcomes[i].Err = p.connect(ctx, &outcomes[i], result) })
		}
	}
	probing.Wait()
	return outcomes, nil
}

func (p Prober) connect(ctx context.Context, o *Outcome, result *policy.Result) (err error) {
	if result != nil {
		if err = result.CheckMX(o.Host); err != nil {
			return err
		}
		if o.Demand, err = p.Checker.MailTLS(ctx, *result, o.Host, p.Port); err != nil {
			return err
		}
	}
	config, required := cmp.Or(o.Demand.Config, smtpclient.Opportunistic(o.Host)), o.Demand.Config != nil
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := dial.Dialer{AllowPrivate: p.AllowPrivate}.DialContext(ctx, "tcp", netip.AddrPortFrom(o.Addr, p.Port).String())
	if o.Unreachable = err != nil; o.Unreachable {
		return err
	}
	client, err := smtpclient.Open(ctx, conn, p.Hostname, config, required)
	if err != nil {
		o.Unreachable = !smtpclient.IsTLSFailure(err)
		return err
	}
	defer client.Close()
	o.TLS = client.TLS
	return nil
}
