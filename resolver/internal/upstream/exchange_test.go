package upstream

import (
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/udp"
)

// A mock is an upstream that counts its queries.
type mock struct {
	*Peer
	queries atomic.Int32
}

func newMock(t *testing.T, reply func(*dns.Msg) *dns.Msg) *mock {
	m := new(mock)
	server := Must(sandbox.ServeDNS(func(query *dns.Msg) *dns.Msg {
		m.queries.Add(1)
		return reply(query)
	}))
	t.Cleanup(server.Close)
	m.Peer = Must(NewPeer(Address{addr: server.Addr}))
	return m
}

// pretend sets what is known of a peer, which was last asked some time ago.
func (m *mock) pretend(c condition, rtt, ago time.Duration) {
	m.strangers.condition, m.strangers.rtt, m.strangers.asked = c, rtt, time.Now().Add(-ago)
}

// echo answers with the name that was asked.
func echo(query *dns.Msg) *dns.Msg {
	reply := new(dns.Msg).SetReply(query)
	reply.Answer = []dns.RR{Must(dns.NewRR(fmt.Sprintf("%s 60 TXT %[1]s", query.Question[0].Name)))}
	return reply
}

func silence(*dns.Msg) *dns.Msg { return nil }

func failing(query *dns.Msg) *dns.Msg { return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure) }

func newClient() *Client {
	return NewClient(Options{Now: func() cache.UnixTime { return 0 }, Logger: slog.New(slog.DiscardHandler), Finished: func(finished []*Exchange) {
		for _, x := range finished {
			close(done(x))
		}
	}})
}

func done(x *Exchange) chan struct{} {
	channel, _ := x.Owner.(chan struct{})
	return channel
}

func newExchange(owner string, mocks ...*mock) *Exchange {
	x := &Exchange{Key: Must(cache.NewKey(owner, dns.TypeTXT, 0)), Owner: make(chan struct{})}
	for _, m := range mocks {
		x.Peers = append(x.Peers, m.Peer)
	}
	return x
}

func (c *Client) send(exchanges ...*Exchange) {
	out := NewOutbox()
	defer out.Release()
	for _, x := range exchanges {
		c.Start(x, out)
	}
}

// result waits for the text of the answer, or the reason that there is none.
func result(x *Exchange) string {
	<-done(x)
	if x.AnsweredBy == nil {
		return x.Answer.Reason().Text
	}
	return dns.Field(Must(x.Answer.Unpack(0)).Answer[0], 1)
}

func (c *Client) ask(x *Exchange) string {
	c.send(x)
	return result(x)
}

func TestAnExchangeCanLeaveOutAnUpstream(t *testing.T) {
	c, best, other := newClient(), newMock(t, echo), newMock(t, echo)
	best.pretend(healthy, time.Microsecond, time.Hour) // due for a trial too
	other.pretend(refusing, time.Second, 0)
	x := newExchange("a.test.", best, other)
	x.Without = []*Peer{best.Peer}
	Equal(t, "answer", c.ask(x), "a.test.")
	Equal(t, "answered by", x.AnsweredBy, other.Peer)
	Equal(t, "attempts on the one left out", x.timesAsked(best.Peer), 0)

	x = newExchange("a.test.", best, other)
	x.Without = x.Peers
	Equal(t, "with all left out", c.ask(x), "no other upstream is left to ask")
}

func TestADeadUpstreamCostsOneDelayAndNotOneForEachQuery(t *testing.T) {
	for name, fault := range map[string]func(*dns.Msg) *dns.Msg{"silence": silence, "SERVFAIL": failing} {
		t.Run(name, func(t *testing.T) {
			c, bad, good := newClient(), newMock(t, fault), newMock(t, echo)
			bad.pretend(healthy, time.Microsecond, -time.Hour)
			good.pretend(healthy, time.Second, -time.Hour)
			for i := range 30 {
				owner := fmt.Sprintf("h%d.test.", i)
				Equal(t, "answer", c.ask(newExchange(owner, bad, good)), owner)
			}
			if got := bad.queries.Load(); got < 1 || got > 5 { // on a slow machine it is asked as a hedge too
				t.Errorf("the dead upstream was asked %d times", got)
			}
		})
	}
}

func TestTheFastestUpstreamIsAskedFirst(t *testing.T) {
	c, fast, slow := newClient(), newMock(t, echo), newMock(t, func(query *dns.Msg) *dns.Msg {
		time.Sleep(300 * time.Millisecond)
		return echo(query)
	})
	c.ask(newExchange("first.test", slow, fast))
	Eventually(t, "both are measured", func() bool { return max(slow.strangers.rank(), fast.strangers.rank()) < Timeout })
	for i := range 30 {
		c.ask(newExchange(fmt.Sprintf("h%d.test", i), slow, fast))
	}
	if got := slow.queries.Load(); got > 5 {
		t.Errorf("the slow upstream was asked %d times", got)
	}
}

func TestAnUpstreamThatIsBackIsFoundByATrial(t *testing.T) {
	back, other := newMock(t, echo), newMock(t, echo)
	back.pretend(silent, time.Microsecond, failingTrialEvery)
	Equal(t, "answer", newClient().ask(newExchange("a.test.", back, other)), "a.test.")
	Eventually(t, "it is healthy", func() bool { return back.strangers.rank() < Timeout })
}

func TestASlowReplyStillWinsAfterTheHedge(t *testing.T) {
	dead := newMock(t, silence)
	var first atomic.Bool
	slow := newMock(t, func(query *dns.Msg) *dns.Msg {
		if first.Swap(true) {
			return nil
		}
		Eventually(t, "the hedge is sent", func() bool { return dead.queries.Load() > 0 })
		return echo(query)
	})
	slow.pretend(healthy, time.Millisecond, 0)
	dead.pretend(healthy, time.Second, -time.Hour)
	Equal(t, "answer", newClient().ask(newExchange("a.test.", slow, dead)), "a.test.")
}

func TestASlowNameDoesNotCostAnUpstreamItsPlace(t *testing.T) {
	var l link
	sent := time.Now()
	l.noteAnswer(sent, sent.Add(5*time.Millisecond))
	l.noteOverdue(sent)
	Equal(t, "overdue, but heard from since", l.condition, healthy)
	l.noteAnswer(sent, sent.Add(2*time.Second))
	Equal(t, "ahead of one at 10 ms", l.rank() < 10*time.Millisecond, true)
	for range 30 {
		l.noteAnswer(sent, sent.Add(200*time.Millisecond))
	}
	Equal(t, "behind one at 100 ms once it is always slow", l.rank() > 100*time.Millisecond, true)
}

func TestAnAnswerCountsWithinEveryBoundThatItMeets(t *testing.T) {
	p, sent := new(Peer), time.Now()
	p.own.noteAnswer(sent, sent.Add(time.Millisecond))
	p.strangers.noteAnswer(sent, sent.Add(time.Millisecond+1))
	p.strangers.noteAnswer(sent, sent.Add(3*time.Second))
	stats := p.Stats()
	within := stats.AnsweredWithin
	Equal(t, "counts", fmt.Sprint(within[time.Millisecond], within[5*time.Millisecond], within[2500*time.Millisecond], stats.Answered), "1 2 2 3")
}

func TestStrangersCannotTakeEverySocket(t *testing.T) {
	c, good, dead := newClient(), newMock(t, echo), newMock(t, silence)
	Equal(t, "there is a limit", cap(c.strangerPorts) <= 8192, true)
	c.strangerPorts = make(chan struct{}, 1)
	Equal(t, "answer", c.ask(newExchange("a.test.", good)), "a.test.")
	Eventually(t, "its socket is given back", func() bool { return len(c.strangerPorts) == 0 })
	c.send(newExchange("a.test.", dead))
	Contains(t, c.ask(newExchange("b.test.", good)), "too many sockets")
	Equal(t, "the upstream is blamed", good.Stats().Down || good.IsSilent(), false)
	own := newExchange("b.test.", good)
	own.Key.Variant = cache.Own
	Equal(t, "our own answer", c.ask(own), "b.test.")
}

func TestQueriesThatShareAPortKeepTheirOwnIdsAndAnswers(t *testing.T) {
	const count = udp.MaxBurst + 6
	server := Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer server.Close()
	m := &mock{Peer: Must(NewPeer(Must(ParseAddress(server.LocalAddr().String()))))}
	exchanges := map[string]*Exchange{}
	for i := range count {
		owner := fmt.Sprintf("%d.test.", i)
		exchanges[owner] = newExchange(owner, m)
	}
	newClient().send(slices.Collect(maps.Values(exchanges))...)

	ids, ports, lastID := map[uint16]bool{}, map[netip.AddrPort]bool{}, uint16(0)
	for range count {
		packet, query := make([]byte, 512), new(dns.Msg)
		size, from, err := server.ReadFromUDPAddrPort(packet)
		NoError(t, err)
		NoError(t, query.Unpack(packet[:size]))
		ids[query.Id], ports[from] = true, true
		owner := query.Question[0].Name
		forged := echo(query)
		forged.Answer[0] = Must(dns.NewRR(owner + " 60 TXT forged"))
		forged.Id, lastID = lastID, query.Id
		bareError := &dns.Msg{MsgHdr: dns.MsgHdr{Id: query.Id, Response: true, Rcode: dns.RcodeRefused}}
		for _, reply := range []*dns.Msg{forged, bareError, echo(query)} {
			if reply != forged || forged.Id != query.Id {
				Must(server.WriteToUDPAddrPort(Must(reply.Pack()), from))
			}
		}
		Equal(t, "answer", result(exchanges[owner]), owner)
	}
	Equal(t, "ports", len(ports), 2)
	Equal(t, "ids vary", len(ids) >= udp.MaxBurst, true)
}
