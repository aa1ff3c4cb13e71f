//go:build peers && linux

package integration

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

const differentialQueries = 12000

// A trial is one query and how it is sent.
type trial struct {
	*dns.Msg
	network string
}

func (q trial) String() string {
	edns := "no EDNS"
	if opt := q.IsEdns0(); opt != nil {
		edns = fmt.Sprintf("size=%d do=%t", opt.UDPSize(), opt.Do())
	}
	return fmt.Sprintf("%s %s over %s, %s, rd=%t ad=%t cd=%t", q.Question[0].Name, dns.Type(q.Question[0].Qtype), q.network, edns,
		q.RecursionDesired, q.AuthenticatedData, q.CheckingDisabled)
}

// limit is the size of the largest reply that may be sent.
func (q trial) limit() int {
	switch opt := q.IsEdns0(); {
	case q.network == "tcp":
		return dns.MaxMsgSize
	case opt == nil:
		return dns.MinMsgSize
	default:
		return min(max(int(opt.UDPSize()), dns.MinMsgSize), 1232)
	}
}

var trialTypes = []uint16{
	dns.TypeA, dns.TypeAAAA, dns.TypeCNAME, dns.TypeDNAME, dns.TypeMX, dns.TypeTXT, dns.TypeSRV, dns.TypeNS, dns.TypeSOA, dns.TypePTR,
	dns.TypeHTTPS, dns.TypeTLSA, dns.TypeDS, dns.TypeDNSKEY, dns.TypeNSEC, dns.TypeRRSIG, dns.TypeANY, 1000,
}

func newTrial(random *rand.Rand, names []string, records []dns.RR) trial {
	oneIn := func(n int) bool { return random.IntN(n) == 0 }
	name, rrType := names[random.IntN(len(names))], trialTypes[random.IntN(len(trialTypes))]
	switch random.IntN(8) {
	case 0, 1, 2:
		rrType = dns.TypeA
	case 3, 4:
		header := records[random.IntN(len(records))].Header()
		name, rrType = header.Name, header.Rrtype
	}
	if oneIn(8) && len(name) < 200 { // a name that no cache holds
		name = dns.Fqdn(fmt.Sprintf("n%d.%s", random.Uint32(), strings.TrimPrefix(name, ".")))
	}
	if oneIn(3) {
		name = strings.Map(func(r rune) rune {
			if 'a' <= r && r <= 'z' && oneIn(2) {
				return r - 'a' + 'A'
			}
			return r
		}, name)
	}
	q := trial{new(dns.Msg).SetQuestion(name, rrType), "udp"}
	q.Id, q.AuthenticatedData, q.CheckingDisabled = uint16(random.Uint32()), oneIn(3), oneIn(4)
	if oneIn(4) {
		q.network = "tcp"
	}
	if !oneIn(4) {
		sizes := []uint16{0, 512, 513, 700, 1200, 1232, 4096, 65535}
		q.SetEdns0(sizes[random.IntN(len(sizes))], oneIn(2))
		if oneIn(5) {
			q.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 65001, Data: []byte{1}}}
		}
	}
	return q
}

// oneOfEachSet keeps large sets from crowding out the rest.
func oneOfEachSet(zone string) (records []dns.RR) {
	parser := dns.NewZoneParser(strings.NewReader(zone), ".", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		if kind := rr.Header().Rrtype; kind != dns.TypeRRSIG && kind != dns.TypeNSEC {
			records = append(records, rr)
		}
	}
	return slices.CompactFunc(records, func(a, b dns.RR) bool { return dns.IsRRset([]dns.RR{a, b}) })
}

// A subject is a resolver under comparison, with a connection of each kind.
type subject map[string]*dns.Conn

func dialSubject(t *testing.T, addr string) subject {
	s := subject{}
	for _, network := range []string{"udp", "tcp"} {
		s[network] = Must(dns.Dial(network, addr))
		t.Cleanup(func() { _ = s[network].Close() })
	}
	return s
}

func (s subject) ask(t *testing.T, q trial) reply {
	conn := s[q.network]
	conn.UDPSize = 4096 // so that a reply over the limit is seen
	NoError(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	NoError(t, conn.WriteMsg(q.Msg))
	r := reply{Msg: new(dns.Msg)}
	wire, err := conn.ReadMsgHeader(nil)
	if r.size = len(wire); err == nil {
		err = r.Unpack(wire)
	}
	if err != nil {
		t.Fatalf("%s at %s: %v", q, conn.RemoteAddr(), err)
	}
	return r
}

func TestAnswersAreThoseOfUnbound(t *testing.T) {
	zone, names := mixedZone(t)
	startNSD(t, zone)
	began := time.Now()
	// Unbound is given sin's limits, and is kept from making denials of its own.
	startUnbound(t, "max-udp-size: 1232", "cache-max-negative-ttl: 3600", "rrset-roundrobin: no", "aggressive-nsec: no")
	startSin(t, t.TempDir())
	sin, unbound, nsd := dialSubject(t, sinAddr), dialSubject(t, unboundAddr), dialSubject(t, nsdAddr)

	random, records := rand.New(rand.NewPCG(6, 8906)), oneOfEachSet(zone)
	seen, unexplained := map[string]int{}, 0
	for range differentialQueries {
		q := newTrial(random, names, records)
		source := func() reply { return nsd.ask(t, trial{q.Msg, "tcp"}) }
		c := comparison{q, sin.ask(t, q), unbound.ask(t, q), source, uint32(time.Since(began).Seconds()) + 2}
		if c.ours.size > q.limit() {
			t.Errorf("%s: the reply has %d bytes", q, c.ours.size)
		}
		for _, kind := range c.ours.kinds() {
			seen[kind]++
		}
		if c.agrees() {
			seen["the same"]++
		}
		for _, e := range explanations {
			if !c.agrees() && e.allow(&c) {
				seen[e.why]++
			}
		}
		if c.agrees() {
			continue
		}
		if unexplained++; unexplained <= 10 {
			t.Errorf("%s\nsin, %d bytes:\n%s\nUnbound, %d bytes:\n%s", q, c.ours.size, c.ours.outline(), c.theirs.size, c.theirs.outline())
		}
	}
	Equal(t, "unexplained differences", unexplained, 0)
	for _, kind := range []string{"the same", "NOERROR", "NXDOMAIN", "no data", "truncated", "over 1232 bytes", "CNAME", "DNAME", "RRSIG"} {
		Equal(t, "at least 50 replies are "+kind, seen[kind] >= 50, true)
		t.Logf("%5d %s", seen[kind], kind)
	}
	for _, e := range explanations {
		Equal(t, "still needed: "+e.why, seen[e.why] > 0, true)
		t.Logf("%5d %s", seen[e.why], e.why)
	}
}
