//go:build peers && linux

package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

var (
	digHeader  = regexp.MustCompile(`opcode: (\w+), status: (\w+).*\n;; flags: ?([^;]*);(.*) QUERY: (\d+), ANSWER: (\d+)`)
	digEDNS    = regexp.MustCompile(`; EDNS: version: (\d+), flags:(.*?)[;,] udp: \d+\n((?:; .*\n)*)`)
	digSOAData = regexp.MustCompile(`(?m)ANSWER SECTION:\n\.\s+\d+\s+IN\s+SOA\s+ns\.test\. `)
)

// probed sums up all that the probes look at. Bits that must be zero show as "MBZ".
func probed(output string) string {
	header := digHeader.FindStringSubmatch(output)
	text := fmt.Sprintf("%s %s [%s%s] %s", header[1], header[2], header[3], header[4], header[5])
	switch {
	case digSOAData.MatchString(output):
		text += " SOA"
	case header[6] != "0":
		text += " answers"
	}
	if edns := digEDNS.FindStringSubmatch(output); edns != nil {
		text += strings.TrimSpace(fmt.Sprintf(", EDNS%s%s %s", edns[1], edns[2], edns[3]))
	}
	return text
}

func TestRFC8906Probes(t *testing.T) {
	zone, _ := mixedZone(t)
	startNSD(t, zone)
	const soa, badVersion = "QUERY NOERROR [qr rd ra] 1 SOA", "QUERY BADVERS [qr rd ra] 1, EDNS0"
	for _, probe := range []struct{ name, options, want string }{
		{"8.1.1 plain DNS", "+noedns SOA", soa},
		{"8.1.2 unknown type is no data", "+noedns TYPE1000", "QUERY NOERROR [qr rd ra] 1"},
		{"8.1.3.1 CD is echoed", "+noedns +cd SOA", "QUERY NOERROR [qr rd ra cd] 1 SOA"},
		{"8.1.3.2 AD is not echoed", "+noedns +ad SOA", soa},
		{"8.1.3.3 Z is cleared", "+noedns +zflag SOA", soa},
		{"8.1.3.4 RD is echoed", "+noedns +rec SOA", soa},
		{"8.1.4 unknown opcode is not implemented", "+noedns +opcode=15 +header-only", "RESERVED15 NOTIMP [qr ra] 0"},
		{"8.1.5 TCP", "+noedns +tcp SOA", soa},
		{"8.2.1 EDNS", "+edns=0 SOA", soa + ", EDNS0"},
		{"8.2.2 unknown version", "+edns=1 +noednsneg SOA", badVersion},
		{"8.2.3 unknown option is not echoed", "+ednsopt=100 SOA", soa + ", EDNS0"},
		{"8.2.4 unknown flag is cleared", "+ednsflags=0x40 SOA", soa + ", EDNS0"},
		{"8.2.5 unknown version and flag", "+edns=1 +noednsneg +ednsflags=0x40 SOA", badVersion},
		{"8.2.6 unknown version and option", "+edns=1 +noednsneg +ednsopt=100 SOA", badVersion},
		{"8.2.7 truncated reply keeps its OPT", "+dnssec +bufsize=512 +ignore DNSKEY", "QUERY NOERROR [qr tc rd ra] 1, EDNS0 do"},
		{"8.2.8 DO is echoed", "+dnssec SOA", soa + ", EDNS0 do"},
		{"8.2.9 unknown version and DO", "+edns=1 +noednsneg +dnssec SOA", badVersion + " do"},
		{"8.2.10 several options", "+cookie +nsid +expire +subnet=0.0.0.0/0 SOA", soa + ", EDNS0"},
	} {
		t.Run(probe.name, func(t *testing.T) {
			startSin(t, t.TempDir())
			for _, path := range []string{"miss", "hit"} {
				output := dig(t, strings.Fields("+noad +nocookie . "+probe.options)...)
				Equal(t, path, probed(output), probe.want)
				Lacks(t, output, "malformed", "extra bytes", "mismatch")
				if strings.Contains(probe.options, "+header-only") {
					Contains(t, output, "AUTHORITY: 0, ADDITIONAL: 0")
				}
			}
		})
	}
}
