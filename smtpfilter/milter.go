package smtpfilter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/d--j/go-milter"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// DefaultTransport is the name that the shipped Postfix settings give the agent.
const DefaultTransport = "sin"

// An SMTP session may be idle, or slow with its data, for a long time.
const milterIdleTimeout = 2 * time.Hour

// MilterOptions configure a [Milter].
type MilterOptions struct {
	// Checker is required.
	Checker *policy.Checker
	// AuthservID is required. It names us in Authentication-Results fields, and
	// incoming fields that bear it are removed.
	AuthservID string
	// Transport is the relay's name for the route to the [Agent]. It defaults to [DefaultTransport].
	Transport string
	// OwnNames are the strong names for which this relay is the destination.
	OwnNames []string
	// RefuseFailedDKIM turns away mail from strong senders that fails its check.
	RefuseFailedDKIM bool
	// ReportOnly logs what would be refused or deferred, and lets it through.
	ReportOnly bool
	// AllowClients lists the networks of relays, besides loopback and Unix sockets.
	AllowClients []netip.Prefix
	// Logger may be nil.
	Logger *slog.Logger
	// Counters may be nil.
	Counters *Counters
}

// A Milter gives a relay early verdicts on strong recipients and senders.
type Milter struct {
	options MilterOptions
	// ownSites are the registrable domains that the relay is known to take mail for.
	ownSites    []string
	server      *milter.Server
	lifetime    context.Context //nolint:containedctx // ends checks at shutdown
	endLifetime context.CancelFunc
}

// What is not asked for, or needs no reply, costs ordinary mail no round trip.
const milterProtocol = milter.OptNoConnect | milter.OptNoHelo | milter.OptNoData | milter.OptNoUnknown |
	milter.OptNoMailReply | milter.OptNoHeaderReply | milter.OptSkip | milter.OptHeaderLeadingSpace

// NewMilter returns a Milter that is not yet serving.
func NewMilter(options MilterOptions) (_ *Milter, err error) {
	if options.Checker == nil {
		return nil, errors.New("a Milter needs a Checker")
	}
	if options.AuthservID, err = dnsname.NormalizeHost(options.AuthservID); err != nil {
		return nil, fmt.Errorf("authserv-id: %w", err)
	}
	options.OwnNames = slices.Clone(options.OwnNames)
	for i, own := range options.OwnNames {
		if options.OwnNames[i], err = dnsname.NormalizeHost(own); err != nil {
			return nil, fmt.Errorf("own name %q: %w", own, err)
		}
	}
	options.Transport = cmp.Or(options.Transport, DefaultTransport)
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.Counters = cmp.Or(options.Counters, new(Counters))
	m := &Milter{options: options, ownSites: []string{dnsname.Registrable(options.AuthservID)}}
	for _, own := range options.OwnNames {
		m.ownSites = append(m.ownSites, dnsname.Registrable(own))
	}
	m.lifetime, m.endLifetime = context.WithCancel(context.Background())
	m.server = milter.NewServer(
		milter.WithMilter(func() milter.Milter { return &milterSession{owner: m} }),
		milter.WithActions(milter.OptAddHeader|milter.OptChangeHeader),
		milter.WithProtocols(milterProtocol),
		milter.WithMacroRequest(milter.StageMail, []milter.MacroName{milter.MacroAuthAuthen, milter.MacroClientAddr}),
		milter.WithMacroRequest(milter.StageRcpt, []milter.MacroName{milter.MacroRcptMailer, milter.MacroRcptAddr}),
		milter.WithReadTimeout(milterIdleTimeout),
		milter.WithWriteTimeout(relayWriteTimeout),
	)
	return m, nil
}

func (m *Milter) isOwn(domain name.Name) bool {
	return slices.Contains(m.options.OwnNames, domain.String())
}

func (m *Milter) isAtOwnSite(domain name.Name) bool {
	return slices.Contains(m.ownSites, dnsname.Registrable(domain.String()))
}

// Serve returns nil after [Milter.Shutdown].
func (m *Milter) Serve(listener net.Listener) error {
	if err := m.server.Serve(newGate(listener, m.options.AllowClients, newMilterConn, m.options.Logger)); !errors.Is(err, milter.ErrServerClosed) {
		return err
	}
	return listener.Close()
}

// Shutdown waits for the relay's sessions to end, until ctx does. The relay
// defers the mail of any that are cut off.
func (m *Milter) Shutdown(ctx context.Context) error {
	defer m.endLifetime()
	return m.server.Shutdown(ctx)
}
