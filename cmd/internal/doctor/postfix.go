package doctor

import (
	"context"
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/strongname/strongname/cmd/internal/config"
)

// The agent and the milter are near, and a person is waiting.
const connectTimeout = 3 * time.Second

const sampleLabel = "mm--mddk-7n6a-727a-jzno-strx"

// A postfixCheck looks for the ways by which strong mail could miss the agent.
type postfixCheck struct {
	*postfix
	Report
	sin config.Config
	// service is the agent's entry in master.cf.
	service string
}

// CheckPostfix reads the configuration in configDir, or with "" the default one.
func CheckPostfix(ctx context.Context, configDir string, sin config.Config) (Report, error) {
	live, err := readPostfix(ctx, configDir)
	if err != nil {
		return nil, err
	}
	c := &postfixCheck{postfix: live, sin: sin, service: sin.Mail.Transport + "/unix"}
	for _, check := range []func(context.Context) error{c.checkRouting, c.checkTLSPolicyMaps, c.checkRewriting} {
		if err := check(ctx); err != nil {
			return c.Report, err
		}
	}
	c.checkService()
	c.checkMilter(ctx)
	c.checkDiversions()
	c.checkRestrictions()
	return c.Report, nil
}

func (c *postfixCheck) sampleAddresses() []string {
	return []string{
		"user@example.net." + sampleLabel, "user@" + sampleLabel + ".example.net",
		strings.ToUpper("user@host." + sampleLabel + ".example.org"), "user@" + sampleLabel + "." + c.settings["mydomain"],
	}
}

func (c *postfixCheck) checkRouting(ctx context.Context) error {
	const fix = "put regexp:/etc/postfix/sin_transport first in transport_maps"
	var ours, nextHop string
	for _, address := range c.sampleAddresses() {
		table, route, err := c.lookUp(ctx, "transport_maps", address)
		if err != nil {
			return err
		}
		transport, hop, _ := strings.Cut(route, ":")
		if transport != c.sin.Mail.Transport {
			how := "no entry of transport_maps matches it"
			if table != "" {
				how = fmt.Sprintf("%s sends it to %q", table, route)
			}
			c.Found(Problem, fmt.Sprintf("%s would not go to the agent: %s", address, how), fix)
			return nil
		}
		ours, nextHop = table, hop
	}
	if first := c.list("transport_maps")[0]; first != ours {
		c.Found(Problem, fmt.Sprintf("%s comes first in transport_maps, so its entries can take strong addresses past the agent", first), fix)
	} else {
		c.Passed("transport_maps sends both forms of strong address to %s:%s", c.sin.Mail.Transport, nextHop)
	}
	c.checkListening(ctx, "the agent", nextHop, "--lmtp")
	return nil
}

// checkListening takes an address as Postfix writes it.
func (c *postfixCheck) checkListening(ctx context.Context, what, address, flag string) {
	network, target := c.socketOf(address)
	conn, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, network, target)
	if err != nil {
		c.Found(Problem, fmt.Sprintf("%s does not answer at %s, so mail waits", what, target), fmt.Sprintf("start sin serve %s %s", flag, target))
		return
	}
	_ = conn.Close()
	c.Passed("%s answers at %s", what, target)
}

func (c *postfixCheck) socketOf(address string) (network, target string) {
	if path, isUnix := strings.CutPrefix(address, "unix:"); isUnix {
		if !filepath.IsAbs(path) {
			path = filepath.Join(c.settings["queue_directory"], path)
		}
		return "unix", path
	}
	var socket config.Socket
	if socket.UnmarshalText([]byte(strings.NewReplacer("[127.0.0.1]", "127.0.0.1", "[localhost]", "localhost").Replace(address))) == nil {
		return socket.Network, socket.Address
	}
	return "tcp", strings.TrimPrefix(address, "inet:")
}

func (c *postfixCheck) checkTLSPolicyMaps(ctx context.Context) error {
	for _, address := range c.sampleAddresses() {
		_, domain, _ := strings.Cut(address, "@")
		_, rule, err := c.lookUp(ctx, "smtp_tls_policy_maps", domain)
		if err != nil {
			return err
		}
		if !strings.HasPrefix(rule, "fingerprint") {
			c.Found(Problem, "nothing stops Postfix's own SMTP client if a strong name reaches it", "put regexp:/etc/postfix/sin_tls first in smtp_tls_policy_maps")
			return nil
		}
	}
	c.Passed("smtp_tls_policy_maps keeps strong names from Postfix's own SMTP client")
	return nil
}

func (c *postfixCheck) checkRewriting(ctx context.Context) error {
	before := len(c.Report)
	if len(c.list("masquerade_domains")) > 0 && c.has("masquerade_classes", "envelope_recipient") {
		c.Found(Problem, "masquerade_domains applies to recipients, and cuts the label from compatible addresses", "take envelope_recipient out of masquerade_classes")
	}
	for _, setting := range []string{"canonical_maps", "recipient_canonical_maps", "virtual_alias_maps"} {
		for _, address := range c.sampleAddresses() {
			table, rewritten, err := c.lookUp(ctx, setting, address)
			if err != nil {
				return err
			}
			if rewritten != "" && !strings.Contains(strings.ToLower(rewritten), sampleLabel) {
				c.Found(Problem, fmt.Sprintf("%s in %s rewrites %s to %s", table, setting, address, rewritten), `make that table skip addresses with an "mm--" label`)
				break
			}
		}
	}
	if len(c.Report) == before {
		c.Passed("no rewriting takes the label off")
	}
	return nil
}

func (c *postfixCheck) checkService() {
	const commandField = 7
	if fields := c.services[c.service]; fields == nil || fields[commandField] != "lmtp" {
		c.Found(Problem, fmt.Sprintf("master.cf has no %q service that runs lmtp", c.sin.Mail.Transport), "add the lines of configs/postfix/master.cf")
		return
	}
	before := len(c.Report)
	if wait, ours := parseTime(c.settingOf(c.service, "lmtp_data_done_timeout")), c.sin.Mail.TimeoutSeconds.Duration; wait <= ours {
		c.Found(Problem, fmt.Sprintf("Postfix waits %v for the agent, which may take %v, so a slow delivery would be repeated", wait, ours), "raise lmtp_data_done_timeout, or lower mail.timeout_seconds")
	}
	if relay := c.settingOf(c.service, "lmtp_fallback_relay"); relay != "" {
		c.Found(Problem, "mail that the agent defers goes on to "+relay, "add -o lmtp_fallback_relay= to the service in master.cf")
	}
	if setting := c.sin.Mail.Transport + "_destination_recipient_limit"; c.settings[setting] != "1" {
		c.Found(Note, "all strong mail shares a few connections, so a slow domain holds up the rest", "set "+setting+" = 1")
	}
	if len(c.Report) == before {
		c.Passed("master.cf has the %q service", c.sin.Mail.Transport)
	}
}

// parseTime reads a number with an optional unit, or gives 0.
func parseTime(text string) time.Duration {
	units := map[string]time.Duration{"": time.Second, "s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour, "w": 7 * 24 * time.Hour}
	digits := strings.TrimRight(text, "smhdw")
	count, _ := strconv.Atoi(digits)
	return time.Duration(count) * units[text[len(digits):]]
}

func (c *postfixCheck) checkMilter(ctx context.Context) {
	address := c.sin.Milter.Address
	if address == "" {
		address = "127.0.0.1:8891"
	}
	entryIn := func(list string) string {
		for _, item := range splitList(list) {
			if fields := splitList(strings.Trim(item, "{}")); len(fields) > 0 {
				if _, target := c.socketOf(fields[0]); target == address {
					return item
				}
			}
		}
		return ""
	}
	entry := entryIn(c.settings["smtpd_milters"])
	if entry == "" {
		c.Found(Problem, fmt.Sprintf("smtpd_milters lacks the milter at %s, so wrong routing goes unnoticed and strong senders unchecked", address), "add it, or give --config if it listens elsewhere")
		return
	}
	c.checkListening(ctx, "the milter", splitList(strings.Trim(entry, "{}"))[0], "--milter")
	if c.settings["milter_default_action"] == "accept" && !strings.Contains(entry, "default_action") || strings.Contains(entry, "accept") {
		c.Found(Problem, "while the milter is down, mail is accepted unchecked, forged Authentication-Results included", "set milter_default_action = tempfail")
	}
	if entryIn(c.settings["non_smtpd_milters"]) == "" {
		c.Found(Note, "mail from the sendmail command keeps forged Authentication-Results", "add the milter to non_smtpd_milters")
	}
	for _, service := range slices.Sorted(maps.Keys(c.services)) {
		skips := entryIn(c.settingOf(service, "smtpd_milters")) == "" || strings.Contains(c.settingOf(service, "receive_override_options"), "no_milters")
		if c.services[service][7] == "smtpd" && skips {
			c.Found(Note, "the service "+service+" does not use the milter", "add it there, unless that service only takes back mail from a filter")
		}
	}
	if c.sin.Mail.ReportOnly {
		c.Found(Note, "the milter only reports", "remove report_only when its log looks right")
	}
}
