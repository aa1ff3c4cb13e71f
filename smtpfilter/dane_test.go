package smtpfilter

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/emersion/go-smtp"
	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver"
)

// signedDomain has one mail host, "mx", at the fixture's. It returns an address in each form.
func (f *fixture) signedDomain(domain, members string, tlsa ...string) (mandatory, compatible string) {
	label := f.PublishRules(domain, strings.TrimSuffix(f.Sign(domain).AnchorRule()+", "+members, ", "))
	f.Host(domain, "MX 10 mx."+domain+".")
	f.Host("mx."+domain, "A 127.0.0.1")
	for _, record := range tlsa {
		f.Host(f.tlsaName("mx."+domain), "TLSA "+record)
	}
	return "a@" + domain + "." + label, "a@" + label + "." + domain
}

func (f *fixture) tlsaName(host string) string {
	return fmt.Sprintf("_%d._tcp.%s", f.mx.Addr.Port(), host)
}

func (f *fixture) forgetDNS() {
	Must(f.options.DNS.(*resolver.Forwarder).Flush(".")) //nolint:forcetypeassert // as newFixture made it
}

func strangersTLSA() string { return Must(sandbox.NewIdentity("other.test", nil)).TLSA(3) }

func TestTLSARecordsUnderAnAnchorAreEnforced(t *testing.T) {
	f := newFixture(t)
	mandatory, compatible := f.signedDomain("good.test", "", f.mx.TLSA(3))
	f.expect(mandatory, "250 ")
	f.expect(compatible, "250 ")
	Equal(t, "connections", f.mx.Connections(), 1)
	Contains(t, f.log.String(), "authenticated by TLSA")

	mandatory, compatible = f.signedDomain("bad.test", "", strangersTLSA())
	f.expect(mandatory, "451 4.7.5", "matches none of its TLSA records")
	f.expect(compatible, "451 4.7.5")
	Equal(t, "senders heard", len(f.mx.Senders()), 2)
}

func TestEvenUnusableTLSARecordsRequireTLS(t *testing.T) {
	f := newFixture(t, NoSTARTTLS)
	_, compatible := f.signedDomain("a.test", "", f.mx.TLSA(1))
	f.expect(compatible, "451 4.7.5", "STARTTLS")
}

func TestWithoutUsableTLSARecordsMailThatDemandsProtectionWaits(t *testing.T) {
	f := newFixture(t, func(s *smtp.Server) { s.EnableREQUIRETLS = true })
	for domain, tlsa := range map[string][]string{"none.test": nil, "unusable.test": {f.mx.TLSA(1)}} {
		mandatory, compatible := f.signedDomain(domain, "", tlsa...)
		f.expect(compatible, "250 ") // and its session is then idle
		f.expect(mandatory, "451 4.7.10", "no usable TLSA record")
		f.expectOf(sender+" REQUIRETLS", compatible, letter, "451 4.7.10")
	}
	_, compatible := f.signedDomain("dane.test", "", f.mx.TLSA(3))
	f.expectOf(sender+" REQUIRETLS", compatible, letter, "250 ")
}

func TestPinsAndTLSARecordsMustBothHold(t *testing.T) {
	f := newFixture(t)
	strangersPin := MailHost{Identity: Must(sandbox.NewIdentity("other.test", nil))}.PinRule()
	for i, c := range []struct {
		rule string
		tlsa []string
		want string
	}{
		{f.mx.PinRule(), []string{f.mx.TLSA(3)}, "250 "},
		{f.mx.PinRule(), nil, "250 "},
		{f.mx.PinRule(), []string{strangersTLSA()}, "451 4.7.5"},
		{strangersPin, []string{f.mx.TLSA(3)}, "451 4.7.5"},
		{strangersPin, []string{f.mx.TLSA(1)}, "451 4.7.5"},
	} {
		mandatory, _ := f.signedDomain(fmt.Sprintf("d%d.test", i), c.rule, c.tlsa...)
		f.expect(mandatory, c.want)
	}
}

func TestAForgingUpstreamGetsNoMailThrough(t *testing.T) {
	f := newFixture(t)
	thief := f.anotherHost("thief.test")
	_, compatible := f.signedDomain("bank.test", "", f.mx.TLSA(3))
	_, unpinned := f.signedDomain("shop.test", "")
	at := func(rrType uint16, edit func(*dns.Msg)) func(*dns.Msg) {
		return func(reply *dns.Msg) {
			if q := reply.Question[0]; q.Qtype == rrType && !strings.HasPrefix(q.Name, "policy.") {
				edit(reply)
			}
		}
	}
	replace := func(data string) func(*dns.Msg) {
		return func(reply *dns.Msg) {
			reply.Rcode, reply.Answer = dns.RcodeSuccess, slices.Concat([]dns.RR{Must(dns.NewRR(reply.Question[0].Name + " " + data))}, reply.Answer[min(1, len(reply.Answer)):])
		}
	}
	deny := func(reply *dns.Msg) { reply.Rcode, reply.Answer, reply.Ns = dns.RcodeNameError, nil, nil }
	for _, forgery := range []func(*dns.Msg){
		at(dns.TypeA, replace("A "+thief.Addr.Addr().String())),
		at(dns.TypeA, replace("CNAME thief.test.")),
		at(dns.TypeAAAA, replace("AAAA ::ffff:"+thief.Addr.Addr().String())),
		at(dns.TypeMX, replace("MX 1 thief.test.")),
		at(dns.TypeMX, replace("MX 0 .")),
		at(dns.TypeMX, deny),
		at(dns.TypeTLSA, replace("TLSA "+thief.TLSA(3))),
		at(dns.TypeTLSA, deny),
		at(dns.TypeTLSA, func(reply *dns.Msg) { reply.Rcode = dns.RcodeServerFailure }),
	} {
		f.Forge(forgery)
		f.forgetDNS()
		f.expect(compatible, "451 4.4.3", "DNSSEC")
		f.expect(unpinned, "451 4.4.3", "DNSSEC")
	}
	Equal(t, "connections", thief.Connections()+f.mx.Connections(), 0)
	f.Forge(nil)
	f.expect(compatible, "250 ")
}

func TestAHostOutsideTheAnchorsNeedsATLSRule(t *testing.T) {
	f := newFixture(t)
	for i, c := range [][2]string{{"", "451 4.7.5"}, {f.mx.PinRule(), "250 "}} {
		domain := fmt.Sprintf("d%d.test", i)
		_, compatible := f.signedDomain(domain, c[0])
		f.Zone.Remove(domain, dns.TypeMX)
		f.Host(domain, "MX 10 mx.test.")
		f.expect(compatible, c[1])
	}
}

func TestARecordOfThePolicyDoesNotEraseTLSARecordsBehindAnAlias(t *testing.T) {
	f := newFixture(t, NoSTARTTLS)
	_, compatible := f.signedDomain("bank.test", "")
	f.Host(f.tlsaName("mx.bank.test"), "CNAME _dane.bank.test.")
	f.Host("_dane.bank.test", "TLSA "+f.mx.TLSA(3))
	added := f.PublishRules("bank.test", `"dns": {"records": ["`+f.tlsaName("mx.bank.test")+`. TXT hello"]}`)
	f.expect(strings.Replace(compatible, "@", "@"+added+".", 1), "451 4.4.3", "makes it an alias")
}

func TestASignedDenialOnlyDefers(t *testing.T) {
	f := newFixture(t)
	_, compatible := f.signedDomain("bank.test", "")
	f.Host("null.bank.test", "MX 0 .")
	f.expect(strings.Replace(compatible, "@", "@null.", 1), "451 4.1.10", "replayed")
	f.expect(strings.Replace(compatible, "@", "@nothing.", 1), "451 4.1.2", "replayed")
}

func TestAPooledSessionDoesNotOutliveItsTLSARecords(t *testing.T) {
	f := newFixture(t)
	_, compatible := f.signedDomain("bank.test", "")
	for _, c := range [][2]string{{"", "250 "}, {strangersTLSA(), "451 4.7.5"}, {f.mx.TLSA(3), "250 "}, {strangersTLSA(), "451 4.7.5"}} {
		if f.Zone.Remove(f.tlsaName("mx.bank.test"), dns.TypeTLSA); c[0] != "" {
			f.Host(f.tlsaName("mx.bank.test"), "TLSA "+c[0])
		}
		f.forgetDNS()
		f.expect(compatible, c[1])
	}
}
