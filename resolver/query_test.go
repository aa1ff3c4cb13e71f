package resolver

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

func TestBadQueriesGetTheRightRefusal(t *testing.T) {
	f := newFixture(t)
	good := Must(question("a.test", dns.TypeA).Pack())
	edited := func(edit func(*dns.Msg)) []byte {
		query := question("a.test", dns.TypeA)
		edit(query)
		return Must(query.Pack())
	}
	header, opt := good[:dnswire.HeaderSize], good[len(good)-dnswire.OPTSize:]
	for name, c := range map[string]struct {
		packet []byte
		rcode  int
		opt    bool
	}{
		"header only":       {header, dns.RcodeFormatError, false},
		"cut in the name":   {good[:15], dns.RcodeFormatError, false},
		"cut in the OPT":    {good[:len(good)-1], dns.RcodeFormatError, false},
		"trailing bytes":    {append(slices.Clone(good), 0), dns.RcodeFormatError, true},
		"pointer loop":      {slices.Concat(header, []byte{0xc0, 12, 0, 1, 0, 1}, opt), dns.RcodeFormatError, false},
		"name of 257 bytes": {slices.Concat(header, bytes.Repeat([]byte("\x03abc"), 64), []byte{0, 0, 1, 0, 1}, opt), dns.RcodeFormatError, false},
		"cut option":        {slices.Concat(good[:len(good)-1], []byte{4, 0, 10, 0, 8}), dns.RcodeFormatError, true},
		"no question":       {edited(func(m *dns.Msg) { m.Question = nil }), dns.RcodeFormatError, true},
		"two questions":     {edited(func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }), dns.RcodeFormatError, false},
		"two OPTs":          {edited(func(m *dns.Msg) { m.SetEdns0(512, false) }), dns.RcodeFormatError, true},
		"EDNS version 1":    {edited(func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }), dns.RcodeBadVers, true},
		"opcode 15":         {edited(func(m *dns.Msg) { m.Opcode = 15 }), dns.RcodeNotImplemented, true},
		"zone transfer":     {edited(func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }), dns.RcodeRefused, true},
	} {
		for _, network := range []string{"udp", "tcp"} {
			conn := f.dial(network)
			Must(conn.Write(c.packet))
			reply := Must(conn.ReadMsg())
			Equal(t, name, fmt.Sprint(reply.Rcode, reply.IsEdns0() != nil, reply.Id), fmt.Sprint(c.rcode, c.opt, dnswire.Uint16At(c.packet, 0)))
		}
	}
	Equal(t, "questions sent upstream", len(f.Questions()), 0)
}

func TestRuntsAndRepliesAreDropped(t *testing.T) {
	f := newFixture(t)
	conn := f.dial("udp")
	badVersion := question("a.test", dns.TypeA)
	badVersion.IsEdns0().SetVersion(1) // answered in the order read, like anything before it
	for _, packet := range [][]byte{{}, {1, 2, 3}, Must(new(dns.Msg).SetReply(&dns.Msg{}).Pack()), Must(badVersion.Pack())} {
		Must(conn.Write(packet))
	}
	Equal(t, "first reply", Must(conn.ReadMsg()).Rcode, dns.RcodeBadVers)
}

func TestDamagedPacketsNeverStopTheServer(t *testing.T) {
	var log bytes.Buffer
	f := newFixture(t, func(s *settings) {
		s.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))
	})
	f.Host("a.test", "A 127.0.0.1")
	random, conn := rand.New(rand.NewPCG(5, 5)), f.dial("udp")
	for i := range 5000 {
		packet := Must(question("a.test", dns.TypeA).Pack())
		for range 1 + random.IntN(3) {
			packet[random.IntN(len(packet))] = byte(random.Uint32())
		}
		Must(conn.Write(packet[:len(packet)-random.IntN(2)*random.IntN(len(packet))]))
		if i%50 == 0 {
			f.expect("a.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
		}
	}
	NoError(t, f.server.Shutdown(t.Context()))
	Equal(t, "errors logged", log.String(), "")
}

func TestEachReplyIsSizedForItsClient(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		var answers, extras int
		Must(fmt.Sscanf(query.Question[0].Name, "%d.%d.", &answers, &extras))
		reply := replyWith(dns.RcodeSuccess, slices.Repeat([]string{address}, answers+extras)...)(query)
		reply.Answer, reply.Extra = reply.Answer[:answers], reply.Answer[answers:]
		return reply
	})
	f := newFixture(t, upstreams(upstream.addr))
	for _, c := range []struct {
		network, owner string
		size           uint16
		want           string // TC, answers, additional records
	}{
		{"udp", "28.0.fits-only-compressed.test.", 0, "false 28 0"},
		{"udp", "40.0.test.", 0, "true 0 0"},
		{"udp", "40.0.test.", 100, "true 0 1"},
		{"udp", "40.0.test.", 1200, "false 40 1"},
		{"udp", "20.20.test.", 512, "false 20 1"},
		{"udp", "20.20.test.", 1200, "false 20 21"},
		{"udp", "100.0.test.", 4096, "true 0 1"},
		{"tcp", "100.0.test.", 0, "false 100 0"},
		{"tcp", "2000.0.test.", 512, "false 2000 1"},
	} {
		query := new(dns.Msg).SetQuestion(c.owner, dns.TypeA)
		if c.size > 0 {
			query.SetEdns0(c.size, false)
		}
		for range 2 { // a miss, then a hit
			reply := f.send(c.network, query)
			Equal(t, fmt.Sprint(c), fmt.Sprint(reply.Truncated, len(reply.Answer), len(reply.Extra)), c.want)
		}
	}
}

func TestAReasonGivesWayToTheRecords(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.Host("example.test", `TXT "`+strings.Repeat("x", 200)+`" "`+strings.Repeat("y", 190)+`"`)
	reply := f.send("udp", new(dns.Msg).SetQuestion(strong+".", dns.TypeTXT).SetEdns0(512, false))
	Equal(t, "TC, answers and reason", fmt.Sprint(reply.Truncated, len(reply.Answer), dnswire.ReasonIn(reply)), "false 1 <nil>")
}
