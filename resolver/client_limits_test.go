package resolver

import (
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

func TestAUDPQueryThatIsTooLongGetsFORMERR(t *testing.T) {
	f := newFixture(t)
	for size, want := range map[int]int{1500: dns.RcodeSuccess, 1501: dns.RcodeFormatError} {
		query, padding := question("localhost", dns.TypeA), new(dns.EDNS0_PADDING)
		query.IsEdns0().Option = []dns.EDNS0{padding}
		padding.Padding = make([]byte, size-query.Len())
		Equal(t, fmt.Sprint("rcode at ", size), f.send("udp", query).Rcode, want)
	}
}

func TestPlainQueriesPastTheWaitingPlacesFail(t *testing.T) {
	f := newFixture(t)
	for range maxPending - 1 {
		f.server.plainPool <- struct{}{}
	}
	f.expect("a.test", dns.TypeA, "NXDOMAIN")
	f.server.plainPool <- struct{}{}
	f.expect("b.test", dns.TypeA, "SERVFAIL", "too many queries")
}

func TestAConnectionWithManyQueriesOpenIsNotRead(t *testing.T) {
	f := newFixture(t, upstreams(newMock(t, func(query *dns.Msg) *dns.Msg {
		if query.Question[0].Name == "slow.test." {
			time.Sleep(300 * time.Millisecond)
		}
		return replyWith(dns.RcodeSuccess, address)(query)
	}).addr))
	f.ask("cached.test", dns.TypeA)
	conn := f.dial("tcp")
	for range 256 + 1 {
		NoError(t, conn.WriteMsg(question("slow.test", dns.TypeA)))
	}
	NoError(t, conn.WriteMsg(question("cached.test", dns.TypeA)))
	Equal(t, "the first reply", Must(conn.ReadMsg()).Question[0].Name, "slow.test.")
}

func TestAConnectionThatTakesNoReplyIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		Takes(t, 5*time.Second, func() { (&streamWriter{conn: ours}).post([]byte("a reply")) })
		Equal(t, "bytes before the end", len(Must(io.ReadAll(theirs))), 0)
	})
}

func TestAnAnswerThatNoMessageHoldsFails(t *testing.T) {
	f := newFixture(t)
	records := numbered(250, `"example.test. TXT %d `+strings.Repeat("x", 255)+`"`)
	label := f.PublishRules("example.test", `"dns": {"records": [`+strings.Join(records, ",")+`]}`)
	f.expect("example.test."+label, dns.TypeTXT, "SERVFAIL", "too large")
}

func TestALongReasonIsCut(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", `"`+strings.Repeat("x", 1000)+`": 1`)
	why := dnswire.ReasonIn(f.expect("example.test."+label, dns.TypeA, "SERVFAIL", "xx..."))
	Equal(t, "length", len(why.Text), 200)
}

func TestAQueryForTooLongANameGetsFORMERR(t *testing.T) {
	conn := newFixture(t).dial("udp")
	for _, c := range []struct {
		labels []int
		rcode  int
	}{
		{[]int{63, 63, 63, 61}, dns.RcodeNameError}, {[]int{63, 63, 63, 62}, dns.RcodeFormatError}, {[]int{64}, dns.RcodeFormatError},
	} {
		packet := Must(withoutEDNS(".", dns.TypeA).Pack())
		for _, size := range c.labels {
			packet = slices.Insert(packet, dnswire.HeaderSize, append([]byte{byte(size)}, strings.Repeat("a", size)...)...)
		}
		Must(conn.Write(packet))
		Equal(t, fmt.Sprint("rcode for labels of ", c.labels), Must(conn.ReadMsg()).Rcode, c.rcode)
	}
}
