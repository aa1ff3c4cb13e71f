//go:build peers && linux

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

// No TTL here is so short that it ends during a test.
const mixedZoneHead = `$TTL 3000
. SOA ns.test. hostmaster.test. 1 3600 600 86400 1800
. NS ns.test.
$ORIGIN test.
ns A 127.0.0.1
host A 192.0.2.1
host AAAA 2001:db8::1
host MX 10 mail
host MX 20 MiXed.CaSe
host TXT "one" "two words" "\"\\\000\255" ""
host HTTPS 1 . alpn=h2,h3 ipv4hint=192.0.2.1 key65000=x
host SVCB 0 mail
host CAA 0 issue "ca.test"
host SSHFP 4 2 7f83b1657ff1fc53b92dc18148a1d65dfc2d4b1fa3d677284addd200126d9069
host NAPTR 100 10 "S" "SIP+D2U" "!^.*$!\\1!" _sip._udp
host HINFO "a" "b"
host LOC 52 22 23.000 N 4 53 32.000 E -2.00m 0.00m 10000m 10m
host URI 10 1 "https://host.test/a\\b"
host RP admin.host host
host TYPE65280 \# 3 c00c00
host TYPE65281 \# 0
mail 900 A 192.0.2.2
mail 900 A 192.0.2.3
MiXed.CaSe A 192.0.2.4
only6 AAAA 2001:db8::6
mapped AAAA ::ffff:192.0.2.7
long-lived 604800 A 192.0.2.8
pointer PTR host
_sip._udp SRV 0 5 5060 host
_443._tcp.host TLSA 3 1 1 7f83b1657ff1fc53b92dc18148a1d65dfc2d4b1fa3d677284addd200126d9069
dot\.in\032label\000\200 A 192.0.2.9
mm--site A 192.0.2.10
xn--bcher-kva A 192.0.2.11
deep.below.empty A 192.0.2.12
*.wild A 192.0.2.13
*.wild TXT "wild"
*.wild-alias CNAME host
alias1 2000 CNAME host
alias2 1000 CNAME alias1
alias3 CNAME alias2
alias4 CNAME alias3
alias5 CNAME alias4
dangling CNAME missing
to-wild CNAME a.wild
to-large CNAME a40
to-moved CNAME www.moved
moved 1500 DNAME target
moved A 192.0.2.14
moved-twice DNAME moved
www.target A 192.0.2.15
alias.target CNAME alias2
`

// mixedZone returns a root zone with many kinds of answer, signed, and names to ask about.
func mixedZone(t *testing.T) (zone string, names []string) {
	zone = mixedZoneHead
	// Sets whose answers lie on both sides of each size limit.
	for _, count := range []int{9, 28, 29, 30, 31, 40, 73, 74, 75, 76, 300} {
		for i := range count {
			zone += fmt.Sprintf("a%d A 198.51.%d.%d\n", count, 100+i/256, i%256)
		}
	}
	for i := range 5 {
		zone += fmt.Sprintf("five TXT %d%s\n", i, strings.Repeat("x", 120))
	}
	for i := range 30 {
		zone += fmt.Sprintf("_large._tcp SRV 0 0 %d server-%[1]d.with-a-long-name\nexchanges MX %[1]d exchange-%[1]d.with-a-long-name\n", i)
	}
	longest := strings.Repeat(strings.Repeat("l", 61)+".", 4) + "test."
	zone += longest + " A 192.0.2.16\nhuge TXT" + strings.Repeat(" "+strings.Repeat("y", 255), 40) + "\n"
	zone += "stretched DNAME " + longest[62:] + "\n"

	parser := dns.NewZoneParser(strings.NewReader(zone), ".", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		names = append(names, rr.Header().Name)
	}
	NoError(t, parser.Err())
	for _, name := range strings.Fields(`missing a.missing empty below.empty a.wild a.b.wild a.wild-alias www.moved missing.moved
		alias.moved www.moved-twice missing.moved-twice a.stretched ` + strings.Repeat("s", 63) + ".stretched") {
		names = append(names, name+".test.")
	}
	slices.Sort(names)

	dir := t.TempDir()
	writeFile(t, dir, "zone", "%s", zone)
	run(t, "sh", "-ec", `cd "$0"; key() { ldns-keygen -a ECDSAP256SHA256 "$@" .; }
		ldns-signzone -o . zone $(key -k) $(key -k) $(key -k) $(key -k) $(key)`, dir)
	return string(Must(os.ReadFile(filepath.Join(dir, "zone.signed")))), slices.Compact(names)
}
