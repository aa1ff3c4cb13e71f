//go:build peers && linux

package integration

import (
	"os"
	"strings"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestDoctorFindsEachWayPastTheAgent(t *testing.T) {
	startNSD(t, sandbox.NewZone().Text())
	setResolvConf(t, "nameserver 127.0.0.1\noptions edns0 trust-ad\n")
	sin, relay := startSinForMail(t, t.TempDir()), configurePostfix(t)
	doctor := func() string {
		// Postfix's tools wait for a file that has just changed.
		run(t, "touch", "-d", "1 minute ago", "/etc/postfix/main.cf", "/etc/postfix/master.cf")
		return doctorSays(t, "--upstream", nsdAddr)
	}
	healthy := doctor()
	Contains(t, healthy, "exit 0", "the agent answers", "the milter answers")
	Lacks(t, healthy, "problem", "note")

	catchAll := writeFile(t, "/etc/postfix", "catch_all", "/./ smtp:[relay.test]\n")
	rewrite := writeFile(t, "/etc/postfix", "rewrite", "/^(.*)@.*example\\.net$/ $1@example.net\n")
	checks := writeFile(t, "/etc/postfix", "checks", "# FILTER a:b\n/^Subject: x/ FILTER smtp:[relay.test]\n")
	saved := Must(os.ReadFile("/etc/postfix/main.cf"))
	for settings, want := range map[string][]string{
		"transport_maps =": {"exit 1", "would not go to the agent"},
		"transport_maps = regexp:" + catchAll + ", regexp:/etc/postfix/sin_transport": {"exit 1", `sends it to "smtp:[relay.test]"`},
		"transport_maps = inline:{a.test=smtp}, regexp:/etc/postfix/sin_transport":    {"exit 1", "comes first"},
		"content_filter = smtp:[127.0.0.1]:10024":                                     {"exit 1", "content_filter"},
		"masquerade_domains = home.test|masquerade_classes = envelope_recipient":      {"exit 1", "cuts the label"},
		"recipient_canonical_maps = regexp:" + rewrite:                                {"exit 1", "rewrites"},
		"header_checks = regexp:" + checks:                                            {"exit 1", "FILTER action"},
		"lmtp_fallback_relay = relay.test":                                            {"exit 1", "goes on to relay.test"},
		"smtp_tls_policy_maps =":                                                      {"exit 1", "own SMTP client"},
		"smtpd_milters =":                                                             {"exit 1", "lacks the milter"},
		"milter_default_action = accept":                                              {"exit 1", "accepted unchecked"},
		"smtpd_recipient_restrictions = reject_unknown_recipient_domain":              {"exit 1", "turns strong names away"},
		"always_bcc = archive@home.test":                                              {"exit 0", "makes copies"},
		"sin_destination_recipient_limit = 50":                                        {"exit 0", "holds up the rest"},
	} {
		relay.set(strings.Split(settings, "|")...)
		Contains(t, doctor(), append(want, "  fix ")...)
		NoError(t, os.WriteFile("/etc/postfix/main.cf", saved, 0o644))
	}
	run(t, "postconf", "-P", "sin/unix/lmtp_data_done_timeout=2m", "smtp/inet/receive_override_options=no_milters")
	sin.kill()
	Contains(t, doctor(), "would be repeated", "smtp/inet does not use the milter", "the agent does not answer")
	run(t, "postconf", "-M#", "sin/unix")
	Contains(t, doctor(), `master.cf has no "sin" service`)
}
