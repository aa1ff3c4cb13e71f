package resolver

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	address    = "@ 100 A 127.0.0.1"
	hasAddress = "NOERROR; " + address
)

func TestTTLsCountDownAndExpire(t *testing.T) {
	upstream := newMock(t, replyWith(dns.RcodeSuccess, "@ 999999 CNAME b.test.", "b.test. 100 A 127.0.0.1"))
	f := newFixture(t, upstreams(upstream.addr))
	f.expect("a.test", dns.TypeA, "NOERROR; @ 86400 CNAME b.test.; b.test. 100 A 127.0.0.1")
	f.clock.Add(80)
	f.expect("a.test", dns.TypeA, "NOERROR; @ 86320 CNAME b.test.; b.test. 20 A 127.0.0.1")
	Equal(t, "queries", upstream.queries.Load(), 1)
	f.clock.Add(20)
	f.ask("a.test", dns.TypeA)
	f.clock.Add(-1000)
	f.ask("a.test", dns.TypeA)
	Equal(t, "queries after expiry and after the clock went back", upstream.queries.Load(), 3)
}

func TestWhatIsCachedAndForHowLong(t *testing.T) {
	for name, c := range map[string]struct {
		reply    func(*dns.Msg) *dns.Msg
		lifetime int64
	}{
		"NXDOMAIN, by the SOA's TTL": {replyWith(dns.RcodeNameError, "test. 100 SOA . . 1 1 1 1 1800"), 100},
		"NODATA, by its MINIMUM":     {replyWith(dns.RcodeSuccess, "test. 1800 SOA . . 1 1 1 1 50"), 50},
		"a denial, at most an hour":  {replyWith(dns.RcodeNameError, "test. 9999 SOA . . 1 1 1 1 9999"), 3600},
		"a denial with no SOA":       {replyWith(dns.RcodeNameError), 0},
		"TTL 0":                      {replyWith(dns.RcodeSuccess, "@ 0 A 127.0.0.1"), 0},
		"TTL with the top bit":       {replyWith(dns.RcodeSuccess, "@ 2147483648 A 127.0.0.1"), 0},
		"SERVFAIL":                   {replyWith(dns.RcodeServerFailure, address), 0},
	} {
		t.Run(name, func(t *testing.T) {
			upstream := newMock(t, c.reply)
			f := newFixture(t, upstreams(upstream.addr))
			f.ask("a.test", dns.TypeA)
			if c.lifetime > 0 {
				f.clock.Add(c.lifetime / 2)
				Equal(t, "TTL", int64(f.ask("a.test", dns.TypeA).Ns[0].Header().Ttl), c.lifetime/2)
				f.clock.Add(c.lifetime / 2)
			}
			f.ask("a.test", dns.TypeA)
			Equal(t, "queries", upstream.queries.Load(), 2)
		})
	}
}

func TestTypeClassDOAndCDEachHaveTheirOwnAnswer(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		q := query.Question[0]
		return replyWith(dns.RcodeSuccess, fmt.Sprintf(`@ 100 TXT "%d %d %v %v"`, q.Qtype, q.Qclass, query.IsEdns0().Do(), query.CheckingDisabled))(query)
	})
	f := newFixture(t, upstreams(upstream.addr))
	for i := range 32 {
		// Types 65 and 97 are "A" and "a", which must not be folded like the name.
		rrType, class, do, cd := uint16(65+32*(i&1)), uint16(1+i&2), i&4 != 0, i&8 != 0
		query := new(dns.Msg).SetQuestion("a.test.", rrType).SetEdns0(dnswire.EDNSSize, do)
		query.Question[0].Qclass, query.CheckingDisabled = class, cd
		reply := f.send("udp", query)
		Equal(t, "reply", summary(reply), fmt.Sprintf(`NOERROR; @ 100 TXT "%d %d %v %v"`, rrType, class, do, cd))
		Equal(t, "DO and CD echoed", fmt.Sprint(reply.IsEdns0().Do(), reply.CheckingDisabled), fmt.Sprint(do, cd))
	}
	Equal(t, "queries", upstream.queries.Load(), 16)
}

func TestAnUpstreamsADAndAAAreNotRelayed(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		reply := replyWith(dns.RcodeSuccess, address)(query)
		reply.AuthenticatedData, reply.Authoritative = true, true
		return reply
	})
	Equal(t, "RA", newFixture(t, upstreams(upstream.addr)).expect("a.test", dns.TypeA, hasAddress).RecursionAvailable, true)
}

func TestIdenticalQuestionsShareOneUpstreamQuery(t *testing.T) {
	const clients = 50
	gate := make(chan struct{})
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		<-gate
		return replyWith(dns.RcodeSuccess, address)(query)
	})
	f := newFixture(t, upstreams(upstream.addr))
	var asking sync.WaitGroup
	for range clients {
		asking.Go(func() { f.expect("a.test", dns.TypeA, hasAddress) })
	}
	Eventually(t, "all are waiting", func() bool { return len(f.server.plainPool) == clients })
	close(gate)
	asking.Wait()
	if got := upstream.queries.Load(); got > triesPerUpstream { // on a slow machine the one query is resent
		t.Errorf("%d upstream queries", got)
	}
}

func TestAnErrorWithNoQuestionCountsAsARefusal(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		return &dns.Msg{MsgHdr: dns.MsgHdr{Id: query.Id, Response: true, Rcode: dns.RcodeRefused}}
	})
	newFixture(t, upstreams(upstream.addr)).expect("a.test", dns.TypeA, "SERVFAIL", "it answered REFUSED")
}

func TestWithNoAnswerTheReasonIsGiven(t *testing.T) {
	t.Parallel()
	silent := newMock(t, func(*dns.Msg) *dns.Msg { return nil })
	newFixture(t, upstreams(silent.addr)).expect("a.test", dns.TypeA, "SERVFAIL", silent.addr.String(), "no reply in time")

	validating := newMock(t, func(query *dns.Msg) *dns.Msg {
		reply := replyWith(dns.RcodeServerFailure)(query).SetEdns0(dnswire.EDNSSize, false)
		reply.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeDNSBogus, ExtraText: "bad\nsignature"}}
		return reply
	})
	newFixture(t, upstreams(validating.addr)).expect("a.test", dns.TypeA, "SERVFAIL", `{6 bad\nsignature}`)
}

func TestAnUpstreamWithoutEDNSIsAskedAgainPlainly(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		if query.IsEdns0() != nil {
			return replyWith(dns.RcodeFormatError)(query)
		}
		return replyWith(dns.RcodeSuccess, address)(query)
	})
	newFixture(t, upstreams(upstream.addr)).expect("a.test", dns.TypeA, hasAddress)
}

func TestForgedRepliesAreIgnored(t *testing.T) {
	upstream := Must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(anyLoopbackPort)))
	forger := Must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(anyLoopbackPort)))
	defer upstream.Close()
	defer forger.Close()
	f := newFixture(t, upstreams(netip.MustParseAddrPort(upstream.LocalAddr().String())))
	ids, ports := map[uint16]bool{}, map[uint16]bool{}
	for i := range 20 {
		var asking sync.WaitGroup
		owner := fmt.Sprintf("h%d.test.", i)
		asking.Go(func() { f.expect(owner, dns.TypeA, hasAddress) })
		packet, query, from := make([]byte, 512), new(dns.Msg), netip.AddrPort{}
		for len(query.Question) == 0 || query.Question[0].Name != owner {
			size, sender, err := upstream.ReadFromUDPAddrPort(packet)
			NoError(t, err)
			NoError(t, query.Unpack(packet[:size]))
			from = sender
		}
		ids[query.Id], ports[from.Port()] = true, true

		forgery := func() *dns.Msg { return replyWith(dns.RcodeSuccess, "@ 100 A 127.0.0.66")(query) }
		Must(forger.WriteToUDPAddrPort(Must(forgery().Pack()), from))
		for _, edit := range []func(*dns.Msg){
			func(m *dns.Msg) { m.Id++ },
			func(m *dns.Msg) { m.Response = false },
			func(m *dns.Msg) { m.Question = nil },
			func(m *dns.Msg) { m.Question[0].Name = "x" + owner[1:] },
			func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAAAA },
		} {
			forged := forgery()
			edit(forged)
			Must(upstream.WriteToUDPAddrPort(Must(forged.Pack()), from))
		}
		Must(upstream.WriteToUDPAddrPort(Must(replyWith(dns.RcodeSuccess, address)(query).Pack()), from))
		asking.Wait()
	}
	Equal(t, "ids and ports vary", len(ids) > 15 && len(ports) > 15, true)
}

func TestRecordDataPassesByteForByte(t *testing.T) {
	for rrType, data := range map[uint16]string{
		dns.TypeCAA:   "\x00\x05issuea\\b",
		dns.TypeTXT:   "\x05a\\\"\x00\xff",
		dns.TypeHTTPS: "\x00\x01\x00\x00\x03\x00\x02\x01\xbb\x00\x01\x00\x03\x02h2", // keys out of order
	} {
		upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
			reply := new(dns.Msg).SetReply(query)
			reply.Answer = []dns.RR{&dns.RFC3597{Hdr: madeUpHeader("a.test.", rrType), Rdata: fmt.Sprintf("%x", data)}}
			return reply
		})
		conn := newFixture(t, upstreams(upstream.addr)).dial("udp")
		NoError(t, conn.WriteMsg(question("a.test", rrType)))
		Contains(t, string(Must(conn.ReadMsgHeader(nil))), data)
	}
}

func TestParseUpstream(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:53", "2001:db8::1": "[2001:db8::1]:53", "[2001:db8::1]": "[2001:db8::1]:53",
		"TCP://[::1]:5353": "tcp://[::1]:5353", "udp://localhost:54": "127.0.0.1:54", "::ffff:192.0.2.1": "192.0.2.1:53",
	} {
		Equal(t, text, Must(ParseUpstream(text)).String(), want)
	}
	for _, text := range []string{"", "dns.example", "0.0.0.0", "192.0.2.1:0", "192.0.2.1:99999", "udp://dns.example"} {
		_, err := ParseUpstream(text)
		ErrorContains(t, err, "upstream", "write")
	}
}

func FuzzParseUpstream(f *testing.F) {
	f.Add("tcp://[fe80::1%eth0]:53")
	f.Fuzz(func(t *testing.T, text string) {
		if upstream, err := ParseUpstream(text); err == nil {
			again, err := ParseUpstream(upstream.String())
			Equal(t, fmt.Sprint("parsed again: ", err), again, upstream)
		}
	})
}
