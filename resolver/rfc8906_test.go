package resolver

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

// describe gives all that the probes of RFC 8906 section 8 look at.
func describe(reply *dns.Msg) string {
	rcode := map[bool]string{false: dns.RcodeToString[reply.Rcode], true: "BADVERS"}[reply.Rcode == dns.RcodeBadVers]
	_, flags, _ := strings.Cut(reply.MsgHdr.String(), "flags: ")
	text := fmt.Sprintf("%s opcode %d; %s %d/%d", rcode, reply.Opcode, flags, len(reply.Question), len(reply.Answer))
	if opt := reply.IsEdns0(); opt != nil {
		text += fmt.Sprintf("; EDNS %d %#x %v", opt.Version(), uint16(opt.Hdr.Ttl), opt.Option)
	}
	return text
}

func TestTheProbesOfRFC8906(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		reply := replyWith(dns.RcodeSuccess, "@ 60 SOA . . 1 1 1 1 60")(query)
		switch query.Question[0].Qtype {
		case dns.TypeSOA:
			reply.Answer, reply.Ns = reply.Ns, nil
		case dns.TypeDNSKEY:
			reply = replyWith(dns.RcodeSuccess, numbered(3, "@ 60 DNSKEY 25%d 3 8 "+strings.Repeat("AAAA", 90))...)(query)
		}
		reply.Authoritative, reply.AuthenticatedData, reply.Zero = true, true, true
		return reply
	})
	f := newFixture(t, upstreams(upstream.addr))
	edns := func(version uint8, flags uint32, options ...dns.EDNS0) func(*dns.Msg) {
		return func(m *dns.Msg) {
			opt := m.SetEdns0(512, false).IsEdns0()
			opt.Hdr.Ttl, opt.Option = uint32(version)<<16|flags, options
		}
	}
	unknown := &dns.EDNS0_LOCAL{Code: 100}
	const soa, badVersion, plainOPT, optWithDO = "NOERROR opcode 0; qr rd ra; 1/1", "BADVERS opcode 0; qr rd ra; 1/0", "; EDNS 0 0x0 []", "; EDNS 0 0x8000 []"
	for _, c := range []struct {
		name string
		edit func(*dns.Msg)
		want string
	}{
		{"8.1.1 and 8.1.3.4 and 8.1.5 a plain query is answered", func(*dns.Msg) {}, soa},
		{"8.1.2 an unknown type is NODATA", func(m *dns.Msg) { m.Question[0].Qtype = 1000 }, "NOERROR opcode 0; qr rd ra; 1/0"},
		{"8.1.3.1 CD is echoed", func(m *dns.Msg) { m.CheckingDisabled = true }, "NOERROR opcode 0; qr rd ra cd; 1/1"},
		{"8.1.3.2 AD is not echoed", func(m *dns.Msg) { m.AuthenticatedData = true }, soa},
		{"8.1.3.3 Z is cleared", func(m *dns.Msg) { m.Zero = true }, soa},
		{"8.1.4 an unknown opcode is NOTIMP", func(m *dns.Msg) { m.Opcode, m.Question = 15, nil }, "NOTIMP opcode 15; qr ra; 0/0"},
		{"8.2.1 EDNS is answered with EDNS", edns(0, 0), soa + plainOPT},
		{"8.2.2 a later version is BADVERS", edns(1, 0), badVersion + plainOPT},
		{"8.2.3 an unknown option is not echoed", edns(0, 0, unknown), soa + plainOPT},
		{"8.2.4 an unknown flag is cleared", edns(0, 0x40), soa + plainOPT},
		{"8.2.5 BADVERS clears an unknown flag", edns(1, 0x40), badVersion + plainOPT},
		{"8.2.6 BADVERS echoes no option", edns(1, 0, unknown), badVersion + plainOPT},
		{"8.2.7 a truncated reply keeps its OPT", func(m *dns.Msg) {
			edns(0, doBit)(m)
			m.Question[0].Qtype = dns.TypeDNSKEY
		}, "NOERROR opcode 0; qr tc rd ra; 1/0" + optWithDO},
		{"8.2.8 DO is echoed", edns(0, doBit), soa + optWithDO},
		{"8.2.9 BADVERS echoes DO", edns(1, doBit), badVersion + optWithDO},
		{"8.2.10 several known options are taken", edns(0, 0,
			&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0123456789abcdef"}, &dns.EDNS0_NSID{Code: dns.EDNS0NSID},
			&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}, &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, Address: net.IPv4zero},
		), soa + plainOPT},
	} {
		t.Run(c.name, func(t *testing.T) {
			query := withoutEDNS("zone.test", dns.TypeSOA)
			c.edit(query)
			Equal(t, "over UDP", describe(f.send("udp", query)), c.want)
			if !strings.Contains(c.want, " tc ") {
				Equal(t, "over TCP", describe(f.send("tcp", query)), c.want)
			}
		})
	}
}

const doBit = 1 << 15
