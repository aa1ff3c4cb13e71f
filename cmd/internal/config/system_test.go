package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestResolvedsStubIsReplacedByItsRealUpstreams(t *testing.T) {
	defer func(path string) { resolvedList = path }(resolvedList)
	c := Must(parse([]byte(`dns = ["127.0.0.1:53"]`)))
	c.ResolvConf = write(t, "nameserver 127.0.0.53\noptions edns0 trust-ad\n")

	resolvedList = write(t, "nameserver 127.0.0.1\nnameserver 192.0.2.53 # from DHCP\n")
	Equal(t, "upstreams", fmt.Sprint(Must(c.ResolveUpstreams())), "[192.0.2.53:53]")

	resolvedList = write(t, "# No DNS servers known.\n")
	_, err := c.ResolveUpstreams()
	Equal(t, "with the network down", errors.Is(err, ErrNoNameServer), true)

	resolvedList += ".absent"
	Equal(t, "with no list", fmt.Sprint(Must(c.ResolveUpstreams())), "[127.0.0.53:53]")
}

func TestAHostsFileIsReadAsPeopleSaveIt(t *testing.T) {
	const want = "[{nas.lan 192.0.2.7} {nas 192.0.2.7} {printer fe80::1%eth0} {xn--bcher-kva.lan 192.0.2.8}]"
	clean := "# note\n192.0.2.7 nas.lan nas\nfe80::1%eth0 printer\n192.0.2.8 bücher.lan\n"
	var utf16 []byte
	for _, r := range "\ufeff" + clean {
		utf16 = append(utf16, byte(r), byte(r>>8))
	}
	for _, text := range []string{
		clean, string(utf16),
		"\ufeff# caf\u00e9\r\n\r\n  192.0.2.7\tNAS.lan.\u00a0nas#mine\r\nfe80::1%eth0 printer\r\n::ffff:192.0.2.8 Bücher.lan",
		"# caf\xe9\n192.0.2.7 nas.lan nas\nfe80::1%eth0 printer\n192.0.2.8 xn--bcher-kva.lan\n",
	} {
		var log Log
		hosts, err := Config{Hosts: write(t, text)}.ReadHosts(slog.New(slog.NewTextHandler(&log, nil)))
		Equal(t, fmt.Sprintf("%q", text), fmt.Sprint(hosts, err, log.String()), want+" <nil>")
	}
}

func TestBadLinesOfAHostsFileAreNamedAndSkipped(t *testing.T) {
	var log Log
	c := Config{Hosts: write(t, "192.0.2.1 a\nb 192.0.2.2\n192.0.2.3\n192.0.2.4 c..d e\n")}
	Equal(t, "hosts", fmt.Sprint(Must(c.ReadHosts(slog.New(slog.NewTextHandler(&log, nil))))), "[{a 192.0.2.1} {e 192.0.2.4}]")
	Contains(t, log.String(), "first_line=2 lines=3")

	c.Hosts += ".absent"
	_, err := c.ReadHosts(slog.Default())
	ErrorContains(t, err, "file.absent", `hosts = ""`)
}

func TestARouteTakesDomainsAndNetworks(t *testing.T) {
	for text, want := range map[string]string{
		"~Corp.Example": "[corp.example]", "*.lan": "[lan]", "10.0.0.0/8": "[10.in-addr.arpa.]", "0.0.0.0/0": "[in-addr.arpa.]",
		"192.168.2.0/23": "[2.168.192.in-addr.arpa. 3.168.192.in-addr.arpa.]", "fc00::/7": "[c.f.ip6.arpa. d.f.ip6.arpa.]",
		"fe80::/11": "[8.e.f.ip6.arpa. 9.e.f.ip6.arpa.]",
	} {
		var domain RoutedDomain
		NoError(t, domain.UnmarshalText([]byte(text)))
		Equal(t, text, fmt.Sprint(domain.zones), want)
	}
	_, err := Must(parse([]byte("[[route]]\ndomains = ['lan']"))).ForwarderOptions()
	ErrorContains(t, err, "needs domains and upstream")
}

func TestSettingsThatNeedARestartAreNamedAndKept(t *testing.T) {
	running := Must(parse([]byte("dns = [':53']\nstrict = true")))
	next := Must(parse([]byte("lmtp = ':24'\nstate = 'x'\ncache_mb = 1")))
	Equal(t, "keys", fmt.Sprint(next.KeepFixed(running)), "[state strict lmtp dns]")
	running.CacheMB = next.CacheMB
	Equal(t, "settings", fmt.Sprint(next), fmt.Sprint(running))
}

func FuzzSystemFiles(f *testing.F) {
	f.Add("nameserver ::1 ; x\nsearch a b\n192.0.2.1 a b # c\n")
	f.Add("10.0.0.0/9")
	f.Fuzz(func(t *testing.T, text string) {
		for _, server := range parseResolvConf(text).servers {
			Must(netip.ParseAddrPort(server.String()))
		}
		hosts, _ := parseHosts(text)
		for _, host := range hosts {
			_, isName := dns.IsDomainName(host.Name)
			Equal(t, "a name and an address", isName && host.Addr.IsValid(), true)
		}
		var domain RoutedDomain
		Equal(t, "an error or zones", domain.UnmarshalText([]byte(text)) != nil || len(domain.zones) > 0, true)
	})
}
