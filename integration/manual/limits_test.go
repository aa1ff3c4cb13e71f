package manual

import (
	"fmt"
	"go/constant"
	"go/parser"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// limits has, for each row of the page of limits, the source of each figure of
// its value. Where semicolons part several lists, the row must agree with each.
var limits = map[string]string{ //nolint:gosec // "secret" is in the name of a row
	"Queries from one client":           "config.defaultClientQPS",
	"TCP connections":                   "resolver.maxStreams, resolver.maxStreamsPerClient",
	"Idle time of a TCP connection":     "resolver.streamIdleTimeout",
	"Queries waiting for an answer":     "resolver.maxPending, resolver.maxPending",
	"Sockets to upstreams, for clients": "upstream.maxStrangerPorts",
	"Size of a reply over UDP":          "dnswire.EDNSSize",
	"Size of the cache":                 "resolver.DefaultCacheBytes",
	"Time for the upstreams to answer":  "upstream.Timeout",
	"Time for a DNSSEC lookup":          "resolver.validationTimeout",
	"Work in a DNSSEC lookup":           "dnssec.maxAliases, dnssec.maxQueries, dnssec.maxVerifications",
	"NSEC3 iterations":                  "dnssec.maxIterations",

	"Size of a policy": "policy.MaxDocumentSize",
	"Domains, pins and roots, or records for one name": "policy.maxListLength",
	"Shortest RSA key":        "policy.minRSABits, dkimkey.minRSABits",
	"Longest OpenPGP RSA key": "pgpkey.maxRSABits",

	"Time for a publisher to answer":           "web.QuickTimeout, locator.fetchTimeout",
	"SRV targets for a policy":                 "web.MaxServers",
	"Wait after a failed fetch":                "policy.failureMemory, web.maxRetryAfter",
	"Fetches for each origin":                  allowances("fetch.Rate, fetch.SiteRate", "DNS", "Incoming", "Mail"),
	"Fetches at once for each origin":          allowances("fetch.Fetches, fetch.SiteFetches", "DNS", "Incoming", "Mail", "Operator"),
	"Disk for `dns`, and again for `incoming`": allowances("disk.Documents.Files, disk.Documents.Bytes, disk.Rules.Files, disk.Rules.Bytes", "DNS", "Incoming"),
	"Disk for the policies of `mail`":          allowances("disk.Documents.Files, disk.Documents.Bytes", "Mail"),
	"Disk for the authorities of `mail`":       allowances("disk.Rules.Files, disk.Rules.Bytes, disk.Rules.Files/disk.Shares", "Mail"),

	"Size of a message":                    "smtpfilter.DefaultMaxMessageBytes",
	"Size of a message in memory":          "message.maxInMemory",
	"Header of a message to encrypt":       "message.MaxHeaderSize",
	"Recipients of a message":              "smtpfilter.maxRecipients",
	"Time to deliver a message":            "smtpfilter.DefaultTimeout",
	"Mail hosts that are tried":            "outbound.maxHosts, outbound.maxAddressesPerHost",
	"Connections from relays":              "smtpfilter.maxClients",
	"DKIM signatures that are checked":     "signature.maxSignatures",
	"Wait for deliveries when `sin` stops": "daemon.deliveryGrace",

	"Size of the hosts file":       "config.maxHostsSize",
	"Size of an address book":      "addressbook.MaxSize",
	"Mail hosts that are probed":   "mxprobe.maxHosts, mxprobe.maxAddresses",
	"Shares of a secret":           "udf.MaxShares",
	"Content of an encrypted link": "locator.MaxContentSize",
	"A download by `sin udf get`":  "locator.MaxEnvelopeSize, locator.getTimeout",
	"A download by `sin ni get`":   "ni.DefaultMaxBytes, ni.DefaultTimeout",
	"A crypto-condition":           "condition.maxDepth, condition.maxParts, condition.maxSignatures",
	"An RSA key in a condition":    "condition.minRSABits, condition.maxRSABits",
}

// allowances qualifies the fields in sources for each origin in turn.
func allowances(sources string, origins ...string) string {
	var lists []string
	for _, origin := range origins {
		lists = append(lists, regexp.MustCompile(`[\w.]+`).ReplaceAllString(sources, "policy.defaultAllowances.Origin"+origin+".$0"))
	}
	return strings.Join(lists, ";")
}

// phrases are the figures that other pages give in passing.
var phrases = []struct{ page, words, sources string }{
	{"names", "names 240 bits", "name.MaxPrecision"},
	{"names", "a work factor under 92", "udf.MinWorkFactor"},
	{"names", "a precision of 200 bits", "policy.collisionSafePrecision"},
	{"resolver", "lives for at most 15 seconds", "resolver.bestEffortTTL*time.Second"},
	{"resolver", "up to 1 day, and denials for up to 1 hour", "cache.MaxTTL*time.Second, cache.maxNegativeTTL*time.Second"},
	{"resolver", "after 1.8 seconds", "resolver.staleAfter"},
	{"resolver", "expired up to 1 day ago", "cache.maxStaleAge*time.Second"},
	{"upstreams", "every 30 seconds, or every 5 seconds", "upstream.healthyTrialEvery, upstream.failingTrialEvery"},
	{"upstreams", "after 50 ms to 400 ms", "upstream.minHedge, upstream.maxHedge"},
	{"configuration", "After 30 seconds", "daemon.retireAfter"},
}

func TestTheLimitsAreThoseOfTheCode(t *testing.T) {
	rows := regexp.MustCompile(`(?m)^\| (.*?) \| (.*?) \|`).FindAllStringSubmatch(Prose("docs/reference/limits.md"), -1)
	rows = slices.DeleteFunc(rows, func(row []string) bool { return row[1] == "Limit" })
	Equal(t, "rows", len(rows), len(limits))
	for _, row := range rows {
		if sources, listed := limits[row[1]]; listed {
			for list := range strings.SplitSeq(sources, ";") {
				checkFigures(t, row[2], list)
			}
		} else {
			t.Errorf("the row %q needs an entry in limits", row[1])
		}
	}
}

func TestFiguresGivenInPassingAreThoseOfTheCode(t *testing.T) {
	for _, p := range phrases {
		Contains(t, strings.Join(strings.Fields(Prose("docs/reference/"+p.page+".md")), " "), p.words)
		checkFigures(t, p.words, p.sources)
	}
}

var limitName = regexp.MustCompile(`\.(?i:max|min|most|least)([A-Z]|$)|Max[A-Z]|(?i:limit|timeout)$`)

func TestEveryOtherLimitHasItsReasonInAComment(t *testing.T) {
	inManual := regexp.MustCompile(`[\w.]+`).FindAllString(fmt.Sprint(slices.Collect(maps.Values(limits)), phrases), -1)
	for name, d := range declarations() {
		isLimit := limitName.MatchString(name) && evaluate(d.pkg, d.value).Kind() == constant.Int
		if isLimit && !d.explained && !slices.Contains(inManual, name) {
			t.Errorf("%s: %s needs a comment with its reason, or a row in the manual if a user can meet it", d.position, name)
		}
	}
}

var (
	figure = regexp.MustCompile(`(\d+(?:,\d{3})*(?:\.\d+)?)(?: (KiB|MiB|ms|second|minute|hour|day))?`)
	units  = map[string]float64{"": 1, "KiB": 1 << 10, "MiB": 1 << 20, "ms": 1e6, "second": 1e9, "minute": 60e9, "hour": 3600e9, "day": 86400e9}
)

// checkFigures compares the figures in text, as bytes and nanoseconds, with a list of Go expressions.
func checkFigures(t *testing.T, text, sources string) {
	t.Helper()
	var written, coded []string
	for _, match := range figure.FindAllStringSubmatch(text, -1) {
		number := Must(strconv.ParseFloat(strings.ReplaceAll(match[1], ",", ""), 64))
		written = append(written, constant.MakeInt64(int64(number*units[match[2]])).String())
	}
	for source := range strings.SplitSeq(sources, ",") {
		coded = append(coded, evaluate("", Must(parser.ParseExpr(source))).String())
	}
	if !slices.Equal(written, coded) {
		t.Errorf("the manual says %q, which is %v, but %s is %v", text, written, sources, coded)
	}
}
