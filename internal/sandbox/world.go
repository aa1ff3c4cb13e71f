// Package sandbox is a small Internet on loopback, for "sin demo" and the
// tests: a name server, a static HTTPS server and fresh keys.
//
// Every host in it has an SRV record for policies, if only one that says it
// offers none. So nothing that runs in it dials a port that it does not own.
package sandbox

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// publisherPrefix makes a domain's name into that of its policy server.
const publisherPrefix = "policy."

// A World is running servers and the data that they serve.
type World struct {
	Zone *Zone
	DNS  *DNSServer
	// WebRoot has a directory of static files for each host name.
	WebRoot string
	// WebPort goes into the SRV records of domains added from now on. Change it
	// to have another server publish WebRoot.
	WebPort uint16

	web *http.Server

	mu         sync.Mutex
	intercepts map[string]http.Handler
	requests   map[string]int
	questions  []dns.Question
	forge      func(reply *dns.Msg)
}

// Start keeps the world's files under dir.
func Start(dir string) (*World, error) {
	w := &World{Zone: NewZone(), WebRoot: filepath.Join(dir, "www"), intercepts: map[string]http.Handler{}, requests: map[string]int{}}
	identity, err := NewIdentity("untrusted.test", nil)
	if err != nil {
		return nil, err
	}
	listener, err := tls.Listen("tcp4", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{identity.TLS()}})
	if err != nil {
		return nil, err
	}
	if w.DNS, err = ServeDNS(w.reply); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	w.WebPort = netip.MustParseAddrPort(listener.Addr().String()).Port()
	w.web = &http.Server{Handler: http.HandlerFunc(w.serveHTTP), ReadHeaderTimeout: 10 * time.Second, ErrorLog: log.New(io.Discard, "", 0)}
	go w.web.Serve(listener) //nolint:errcheck // it ends at Close
	return w, nil
}

// Close stops the servers.
func (w *World) Close() {
	w.DNS.Close()
	_ = w.web.Close()
}

func (w *World) reply(query *dns.Msg) *dns.Msg {
	const kept = 1 << 14
	w.mu.Lock()
	w.questions = append(w.questions[max(0, len(w.questions)-kept):], query.Question[0])
	forge := w.forge
	w.mu.Unlock()
	reply := w.Zone.Reply(query)
	if forge != nil {
		forge(reply)
	}
	return reply
}

// Forge has the name server edit each reply before it is sent, or with nil be honest again.
func (w *World) Forge(edit func(reply *dns.Msg)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.forge = edit
}

// ForgedAddress is an edit that gives a host another IPv4 address, and leaves any signature as it is.
func ForgedAddress(host, ip string) func(reply *dns.Msg) {
	return func(reply *dns.Msg) {
		for _, rr := range reply.Answer {
			if a, ok := rr.(*dns.A); ok && strings.EqualFold(a.Hdr.Name, dns.Fqdn(host)) {
				a.A = net.ParseIP(ip)
			}
		}
	}
}

func (w *World) serveHTTP(response http.ResponseWriter, request *http.Request) {
	host, _, _ := net.SplitHostPort(request.Host)
	domain := strings.TrimPrefix(host, publisherPrefix)
	if !w.Zone.Has(publisherPrefix+domain, dns.TypeA) {
		http.NotFound(response, request)
		return
	}
	w.mu.Lock()
	w.requests[domain]++
	handler := w.intercepts[domain]
	w.mu.Unlock()
	if handler == nil {
		handler = http.FileServer(http.Dir(filepath.Join(w.WebRoot, host)))
	}
	handler.ServeHTTP(response, request)
}

// AddDomain gives a domain a policy server. Call it before AddHost for the same name.
func (w *World) AddDomain(domain string) error {
	if w.Zone.Has(publisherPrefix+domain, dns.TypeA) {
		return nil
	}
	return errors.Join(
		w.Zone.Add(fmt.Sprintf("_mmm-udf._tcp.%s. SRV 0 0 %d %s%[1]s.", domain, w.WebPort, publisherPrefix)),
		w.AddHost(publisherPrefix+domain, "A 127.0.0.1"),
	)
}

// AddHost gives a name records, each written as "TYPE DATA".
func (w *World) AddHost(host string, records ...string) error {
	var lines []string
	if service := "_mmm-udf._tcp." + host; !w.Zone.Has(service, dns.TypeSRV) {
		lines = append(lines, service+". SRV 0 0 0 .")
	}
	for _, record := range records {
		lines = append(lines, host+". "+record)
	}
	return w.Zone.Add(lines...)
}

// Fingerprint returns a document's fingerprint at the precision of new names.
func Fingerprint(contentType string, document []byte) udf.UDF {
	fingerprint, _ := udf.SHA2.Sum(document).Digest(contentType).Truncate(name.MaxPrecision) // a valid precision
	return fingerprint
}

// Label returns a fingerprint's "mm--" label.
func Label(fingerprint udf.UDF) string { return name.Prefix + strings.ToLower(fingerprint.String()) }

// Put has a domain serve content for a fingerprint, whether or not it matches.
// With nil content the domain serves nothing for it.
func (w *World) Put(domain string, fingerprint udf.UDF, content []byte) error {
	identifier, err := locator.Identifier(fingerprint, locator.IdentifierType)
	if err != nil {
		return err
	}
	path := filepath.Join(w.WebRoot, publisherPrefix+domain, locator.WellKnownPath, identifier.String())
	if err := errors.Join(w.AddDomain(domain), os.MkdirAll(filepath.Dir(path), 0o700)); err != nil {
		return err
	}
	if content == nil {
		return os.RemoveAll(path)
	}
	return os.WriteFile(path, content, 0o600)
}

// Intercept puts a handler in place of a domain's static files, or with nil removes it.
func (w *World) Intercept(domain string, handler http.Handler) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.intercepts[domain] = handler
}

// Requests returns how many requests a domain's policy server has had.
func (w *World) Requests(domain string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.requests[domain]
}

// Questions returns the latest questions that the name server was asked.
func (w *World) Questions() []dns.Question {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.questions)
}
