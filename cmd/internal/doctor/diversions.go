package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/internal/textfile"
)

// A larger table is reported as not checked, and not read into memory.
const maxTableSize = 16 << 20

var divertingAction = lazy.Regexp(`(?mi)^[^#\n]*\s(FILTER|REDIRECT|BCC)\s+\S*[:@]`)

// checkDiversions looks for what overrides transport_maps or makes a second copy.
func (c *postfixCheck) checkDiversions() {
	const handBack = "remove it, or make sure that the filter hands all mail back to this Postfix"
	before := len(c.Report)
	everywhere := maps.Clone(c.settings)
	maps.Copy(everywhere, c.overrides)
	for _, place := range slices.Sorted(maps.Keys(everywhere)) {
		value := everywhere[place]
		if value == "" {
			continue
		}
		switch setting := place[strings.LastIndex(place, "/")+1:]; setting {
		case "content_filter", "smtpd_proxy_filter":
			c.Found(Problem, fmt.Sprintf("%s = %s takes mail before it is routed to the agent", place, value), handBack)
		case "always_bcc", "sender_bcc_maps", "recipient_bcc_maps":
			c.Found(Note, fmt.Sprintf("%s makes copies that the recipient's policy does not protect", place), "keep them on this host, or send them to a strong address")
		case "transport_maps":
			if place != setting {
				c.Found(Problem, place+" replaces the routing of main.cf", "remove that -o option from master.cf")
			}
		default:
			if strings.HasSuffix(setting, "_checks") || strings.HasSuffix(setting, "_restrictions") {
				c.checkTableActions(place, value)
			}
		}
	}
	if len(c.Report) == before {
		c.Passed("no filter or copy bypasses the routing")
	}
}

// checkTableActions reads those of a setting's tables that are files.
func (c *postfixCheck) checkTableActions(place, value string) {
	for _, table := range splitList(value) {
		_, path, isFile := strings.Cut(table, ":/")
		if !isFile || strings.HasPrefix(place, "smtp_") || strings.HasPrefix(place, "lmtp_") {
			continue
		}
		text, err := textfile.Read("/"+path, maxTableSize)
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // a compiled table may have no source
			c.foundOnce(Note, fmt.Sprintf("%s was not checked: %v", table, err), "make sure that it has no FILTER, REDIRECT or BCC action that matches strong mail")
		}
		if match := divertingAction().FindSubmatch(text); match != nil {
			c.foundOnce(Problem, fmt.Sprintf("%s has a %s action, which can take strong mail past the agent", table, strings.ToUpper(string(match[1]))), "remove it, or make sure that it never matches strong mail")
		}
	}
}

// foundOnce is for a table, which several settings may name.
func (c *postfixCheck) foundOnce(level Level, text, fix string) {
	if !slices.Contains(c.Report, Finding{level, text, fix}) {
		c.Found(level, text, fix)
	}
}

func (c *postfixCheck) checkRestrictions() {
	for _, stage := range []string{"client", "helo", "sender", "relay", "recipient"} {
		setting := "smtpd_" + stage + "_restrictions"
		rules := c.list(setting)
		at := slices.Index(rules, "reject_unknown_recipient_domain")
		exempts := func(rule string) bool { return strings.Contains(rule, "sin_access") || rule == "permit_mynetworks" }
		if at >= 0 && !slices.ContainsFunc(rules[:at], exempts) {
			c.Found(Problem, "reject_unknown_recipient_domain in "+setting+" turns strong names away", "put check_recipient_access regexp:/etc/postfix/sin_access before it")
		}
	}
}
