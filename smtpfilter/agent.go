package smtpfilter

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/outbound"
	"github.com/strongname/strongname/smtpfilter/internal/signature"
)

// Defaults of [AgentOptions].
const (
	DefaultMaxMessageBytes = 100 << 20
	// DefaultTimeout is under the 5 minutes that OpenSMTPD waits; Postfix and Exim wait 10.
	DefaultTimeout = 4 * time.Minute
)

const (
	smtpPort      = 25
	maxRecipients = 100
	// It also bounds the time that the relay may take to hand over a message.
	relayTimeout = 10 * time.Minute
	// A relay that reads no reply for this long has gone, and will send the message again.
	relayWriteTimeout = time.Minute
)

// AgentOptions configure an [Agent].
type AgentOptions struct {
	// Checker is required.
	Checker *policy.Checker
	// DNS is required. It finds the mail hosts of names under best effort.
	DNS policy.DNS
	// Hostname is required, and is given in EHLO.
	Hostname string
	// AllowPrivate permits mail hosts at loopback, private and link-local addresses.
	AllowPrivate bool
	// AllowClients lists the networks of relays, besides loopback and Unix sockets.
	AllowClients []netip.Prefix
	// MaxMessageBytes defaults to [DefaultMaxMessageBytes].
	MaxMessageBytes int64
	// Timeout bounds the time from the end of a message to our reply. It must be
	// under the relay's wait, or a slow delivery is repeated. It defaults to [DefaultTimeout].
	Timeout time.Duration
	// Port is where mail hosts listen. It defaults to 25.
	Port    uint16
	Signers []DKIMSigner
	// Logger gets one line for each recipient. It may be nil.
	Logger *slog.Logger
	// Counters may be nil.
	Counters *Counters
}

// A DKIMSigner signs the mail that the [Agent] has encrypted, since encryption
// breaks an earlier signature. It applies to senders at or beneath its domain,
// and covers the fields that the earlier signature did.
type DKIMSigner struct {
	Domain   string
	Selector string
	// Key is RSA or Ed25519.
	Key crypto.Signer
	// SignUnsigned also signs mail that this key had not signed before. That is
	// safe only if no outsider's mail reaches the agent, since anyone can write any From.
	SignUnsigned bool
}

// An Agent delivers a relay's mail for strong addresses, as their policies say or not at all.
type Agent struct {
	checker         *policy.Checker
	signers         signature.Signers
	outbound        *outbound.Sender
	hostname        string
	allowedClients  []netip.Prefix
	maxMessageBytes int64
	timeout         time.Duration
	log             *slog.Logger
	counters        *Counters

	lmtp, smtp  *smtp.Server
	lifetime    context.Context //nolint:containedctx // ends deliveries at shutdown
	endLifetime context.CancelFunc
	working     atomic.Int64
	stopping    atomic.Bool
}

// NewAgent returns an Agent that is not yet serving.
func NewAgent(options AgentOptions) (*Agent, error) {
	if options.Checker == nil || options.DNS == nil {
		return nil, errors.New("an Agent needs a Checker and DNS")
	}
	hostname, err := dnsname.NormalizeHost(options.Hostname)
	if err != nil {
		return nil, fmt.Errorf("host name %q: %w", options.Hostname, err)
	}
	var keys []signature.Signer
	for _, signer := range options.Signers {
		keys = append(keys, signature.Signer(signer))
	}
	signers, err := signature.NewSigners(keys)
	if err != nil {
		return nil, err
	}
	a := &Agent{
		checker: options.Checker,
		signers: signers,
		outbound: outbound.NewSender(outbound.Options{
			Checker: options.Checker, DNS: options.DNS, Hostname: hostname,
			AllowPrivate: options.AllowPrivate, Port: cmp.Or(options.Port, smtpPort),
		}),
		hostname:        hostname,
		allowedClients:  slices.Clone(options.AllowClients),
		maxMessageBytes: cmp.Or(options.MaxMessageBytes, DefaultMaxMessageBytes),
		timeout:         cmp.Or(options.Timeout, DefaultTimeout),
		log:             cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
		counters:        cmp.Or(options.Counters, new(Counters)),
	}
	a.lmtp, a.smtp = a.newServer(), a.newServer()
	a.lmtp.LMTP = true
	a.smtp.MaxRecipients = 1 // SMTP has one reply for a whole message
	a.lifetime, a.endLifetime = context.WithCancel(context.Background())
	return a, nil
}

// DSN is not offered, so the relay reports on deliveries itself.
func (a *Agent) newServer() *smtp.Server {
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &session{agent: a}, nil }))
	server.Domain, server.MaxRecipients = a.hostname, maxRecipients
	server.MaxMessageBytes = a.maxMessageBytes
	server.MaxLineLength = int(min(a.maxMessageBytes, 1<<30)) + 1<<16 // go-smtp applies it to the message too
	server.ReadTimeout, server.WriteTimeout = relayTimeout, relayWriteTimeout
	server.EnableSMTPUTF8, server.EnableREQUIRETLS = true, true
	server.ErrorLog = slog.NewLogLogger(a.log.Handler(), slog.LevelWarn)
	return server
}

// ServeLMTP returns nil after [Agent.Shutdown].
func (a *Agent) ServeLMTP(listener net.Listener) error { return a.serve(a.lmtp, listener) }

// ServeSMTP is for relays without LMTP. It takes one recipient for each message.
func (a *Agent) ServeSMTP(listener net.Listener) error { return a.serve(a.smtp, listener) }

func (a *Agent) serve(server *smtp.Server, listener net.Listener) error {
	defer context.AfterFunc(a.lifetime, func() { _ = listener.Close() })()
	return server.Serve(newGate(listener, a.allowedClients, newAgentConn, a.log))
}

func (a *Agent) beginWork() (end func()) {
	a.working.Add(1)
	return func() { a.working.Add(-1) }
}

// Shutdown takes no more mail, and waits for the deliveries under way, until ctx ends. The relay keeps
// every message for which it has had no reply.
func (a *Agent) Shutdown(ctx context.Context) error {
	a.stopping.Store(true)
	// go-smtp would also wait for the connections that the relay keeps idle.
	const pause = 50 * time.Millisecond
	for quiet := 0; quiet < 2 && ctx.Err() == nil; { // the second look lets the last reply out
		quiet++
		if a.working.Load() > 0 {
			quiet = 0
		}
		time.Sleep(pause)
	}
	_, _ = a.lmtp.Close(), a.smtp.Close()
	a.endLifetime()
	a.outbound.Close()
	return ctx.Err()
}
