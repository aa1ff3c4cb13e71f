package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/strongname/strongname/cmd/internal/mxprobe"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter"
)

// Mail is the [mail] table.
type Mail struct {
	Hostname         Domain    `toml:"hostname"`
	AllowClients     []Network `toml:"allow_clients"`
	MaxMessageMB     Megabytes `toml:"max_message_mb"`
	TimeoutSeconds   Seconds   `toml:"timeout_seconds"`
	MXPort           Port      `toml:"mx_port"`
	Transport        string    `toml:"transport"`
	OwnNames         []Domain  `toml:"own_names"`
	ReportOnly       bool      `toml:"report_only"`
	AuthservID       Domain    `toml:"authserv_id"`
	RefuseFailedDKIM bool      `toml:"refuse_failed_dkim"`
	DKIM             []DKIM    `toml:"dkim"`
}

// DKIM is one [[mail.dkim]] table.
type DKIM struct {
	Domain       Domain `toml:"domain"`
	Selector     Domain `toml:"selector"`
	Key          string `toml:"key"`
	SignUnsigned bool   `toml:"sign_unsigned"`
}

func defaultMail() Mail {
	return Mail{
		MaxMessageMB: Megabytes{smtpfilter.DefaultMaxMessageBytes}, TimeoutSeconds: Seconds{smtpfilter.DefaultTimeout},
		Transport: smtpfilter.DefaultTransport,
	}
}

func (m Mail) hostname() string {
	system, _ := os.Hostname() // the agent names the setting if this is no use
	return cmp.Or(m.Hostname.name, system)
}

// AgentOptions returns the agent's options, less its Checker, DNS and Logger.
func (c Config) AgentOptions() (smtpfilter.AgentOptions, error) {
	options := smtpfilter.AgentOptions{
		Hostname: c.Mail.hostname(), AllowPrivate: c.AllowPrivate, AllowClients: prefixes(c.Mail.AllowClients),
		MaxMessageBytes: int64(c.Mail.MaxMessageMB.Bytes), Timeout: c.Mail.TimeoutSeconds.Duration, Port: c.Mail.MXPort.number,
	}
	for _, entry := range c.Mail.DKIM {
		if entry.Domain.name == "" || entry.Selector.name == "" || entry.Key == "" {
			return options, errors.New("each [[mail.dkim]] needs domain, selector and key")
		}
		key, err := keyfile.ReadSigner(entry.Key, os.Stdin)
		if err != nil {
			return options, fmt.Errorf("DKIM key for %s: %w", entry.Domain.name, err)
		}
		options.Signers = append(options.Signers, smtpfilter.DKIMSigner{Domain: entry.Domain.name, Selector: entry.Selector.name, Key: key, SignUnsigned: entry.SignUnsigned})
	}
	return options, nil
}

// Prober returns what checks mail hosts as the agent would reach them.
func (c Config) Prober(checker *policy.Checker) mxprobe.Prober {
	const smtpPort = 25
	return mxprobe.Prober{Checker: checker, Hostname: c.Mail.hostname(), Port: cmp.Or(c.Mail.MXPort.number, smtpPort), AllowPrivate: c.AllowPrivate}
}

// MilterOptions returns the milter's options, less its Checker and Logger.
func (c Config) MilterOptions() smtpfilter.MilterOptions {
	return smtpfilter.MilterOptions{
		// Not the bare host name, under which other filters here write results that we would remove.
		AuthservID: cmp.Or(c.Mail.AuthservID.name, "sin."+c.Mail.hostname()),
		Transport:  c.Mail.Transport, OwnNames: names(c.Mail.OwnNames), AllowClients: prefixes(c.Mail.AllowClients),
		RefuseFailedDKIM: c.Mail.RefuseFailedDKIM, ReportOnly: c.Mail.ReportOnly,
	}
}

// A Socket is where a mail service listens. The zero Socket is off.
type Socket struct{ Network, Address string }

// UnmarshalText implements [encoding.TextUnmarshaler]. It also reads Postfix's "inet:" and "unix:".
func (s *Socket) UnmarshalText(text []byte) error {
	address := strings.TrimSpace(string(text))
	if path, isUnix := strings.CutPrefix(address, "unix:"); path != "" && (isUnix || strings.Contains(path, "/")) && !strings.Contains(path, "://") {
		*s = Socket{"unix", path}
		return nil
	}
	var listen ListenAddress
	if listen.UnmarshalText([]byte(strings.TrimPrefix(address, "inet:"))) != nil {
		return fmt.Errorf("cannot listen on %q: write an address such as 127.0.0.1:2424, or unix:/run/sin/lmtp.sock", text)
	}
	*s = Socket{"tcp", listen.Addrs[0].String()}
	if len(listen.Addrs) > 1 {
		s.Address = fmt.Sprintf(":%d", listen.Addrs[0].Port())
	}
	return nil
}

// Seconds is a time of up to an hour.
type Seconds struct{ Duration time.Duration }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Seconds) UnmarshalText(text []byte) error {
	count, err := parseCount(text, "a whole number of seconds", 3600)
	s.Duration = time.Duration(count) * time.Second
	return err
}

// Port is a TCP port.
type Port struct{ number uint16 }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Port) UnmarshalText(text []byte) error {
	number, err := parseCount(text, "a port", 65535)
	p.number = uint16(number)
	return err
}

func prefixes(networks []Network) (list []netip.Prefix) {
	for _, network := range networks {
		list = append(list, network.prefix)
	}
	return list
}

func names(domains []Domain) (list []string) {
	for _, domain := range domains {
		list = append(list, domain.name)
	}
	return list
}
