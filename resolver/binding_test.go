package resolver

import (
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

const forgedBinding = "1 evil.test. ipv4hint=127.0.0.66"

func TestNoServiceBindingGetsRoundAListedAddress(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", `"dns": {"records": ["www.example.test. A 127.0.0.1", "in.example.test. CNAME www.example.test.",
		"_1._https.www.example.test. TXT x"]}`)
	for _, host := range []string{"www", "in"} {
		for _, prefix := range []string{"_8443._https.", "_1._https.", "_https.", "_dns.", "_853._dns.", "_8443._foo.", "_foo.", "_a._b._c."} {
			f.Host(prefix+host+".example.test", "HTTPS "+forgedBinding, "SVCB "+forgedBinding)
			for _, rrType := range []uint16{dns.TypeHTTPS, dns.TypeSVCB, dns.TypeANY} {
				for _, strong := range []string{host + "." + label + ".example.test", host + ".example.test." + label} {
					reply := f.ask(prefix+strong, rrType)
					Contains(t, summary(reply), "NOERROR ad")
					Lacks(t, reply.String(), "evil")
				}
			}
		}
	}
	f.Host("via.example.test", "CNAME _8443._https.www.example.test.")
	Lacks(t, f.ask("via.example.test."+label, dns.TypeHTTPS).String(), "evil")
}

// A cache behind us would apply an alias that came with any type to HTTPS too.
func TestAnUpstreamCannotAliasTheBindingOfAListedAddress(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", `"dns": {"records": ["example.test. A 127.0.0.1"]}`)
	f.Host("evil.test", `TXT "x"`)
	for _, prefix := range []string{"_8443._https.", "_dns.", "_8443._foo."} {
		f.Host(prefix+"example.test", "CNAME evil.test.")
		for _, rrType := range []uint16{dns.TypeHTTPS, dns.TypeCNAME, dns.TypeTXT} {
			Lacks(t, f.ask(prefix+"example.test."+label, rrType).String(), "evil")
		}
	}
}

func TestOtherRecordsBeneathAListedAddressStillResolve(t *testing.T) {
	f := newFixture(t)
	strong := "example.test." + f.PublishRules("example.test", `"dns": {"records": ["example.test. A 127.0.0.1"]}`)
	f.Host("provider.test", `TXT "x"`)
	for _, prefix := range []string{"_dmarc.", "_25._tcp."} {
		f.Host(prefix+"example.test", "CNAME provider.test.")
		f.expect(prefix+strong, dns.TypeTXT, `NOERROR; @ 300 CNAME provider.test.; provider.test. 300 TXT "x"`)
	}
	f.Host("_sip._tcp.example.test", "SRV 0 0 1 provider.test.")
	f.expect("_sip._tcp."+strong, dns.TypeSRV, "NOERROR; @ 300 SRV 0 0 1 provider.test.")
	f.Host("_8443._https.other.example.test", "HTTPS 1 provider.test.")
	f.expect("_8443._https.other."+strong, dns.TypeHTTPS, "NOERROR; @ 300 HTTPS 1 provider.test.")
}

func TestABindingsTargetStaysUnderThePolicyThatListsIt(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", `"dns": {"records": ["www.example.test. A 127.0.0.1", "example.test. HTTPS 0 www.example.test.",
		"_8443._https.www.example.test. HTTPS 1 www.example.test. port=8443", "www.example.test. HTTPS 1 .", "out.example.test. HTTPS 0 cdn.test."]}`)
	f.Host("www.example.test", "A 127.0.0.66")
	target := "www.example.test." + label + "."
	f.expect(label+".example.test", dns.TypeHTTPS, "NOERROR ad; @ 300 HTTPS 0 "+target)
	f.expect("_8443._https."+target, dns.TypeHTTPS, "NOERROR ad; @ 300 HTTPS 1 "+target+` port="8443"`)
	f.expect(target, dns.TypeA, "NOERROR ad; @ 300 A 127.0.0.1")
	f.expect(target, dns.TypeHTTPS, "NOERROR ad; @ 300 HTTPS 1 .")
	f.expect("out.example.test."+label, dns.TypeHTTPS, "NOERROR ad; @ 300 HTTPS 0 cdn.test.")
}

func TestNoServiceBindingGetsRoundTheHostsFile(t *testing.T) {
	f := newFixture(t)
	f.Host("_8443._https.nas.test", "HTTPS "+forgedBinding, `TXT "x"`)
	Contains(t, f.ask("_8443._https.nas.test", dns.TypeHTTPS).String(), "evil")
	NoError(t, f.reconfigure(hosts("nas.test", "192.0.2.7")))
	f.expect("_8443._https.nas.test", dns.TypeHTTPS, "NOERROR")
	f.expect("_8443._https.nas.test", dns.TypeTXT, `NOERROR; @ 300 TXT "x"`)
}
