package transport

import (
	"bytes"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

func TestPaddingKeepsTheQueryAndItsOptions(t *testing.T) {
	for size := range 200 {
		query := new(dns.Msg).SetQuestion(strings.Repeat("a.", 1+size/2), dns.TypeA).SetEdns0(1232, true)
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 65001, Data: make([]byte, size%2)}}
		wire := Must(query.Pack())
		r := Must(newRequest(wire, true))
		Equal(t, "remainder", len(r.wire)%paddingBlock, 0)
		Equal(t, "the caller's bytes", string(wire), string(Must(query.Pack())))
		Equal(t, "padded twice", string(Must(newRequest(r.wire, true)).wire), string(r.wire))

		var padded dns.Msg
		NoError(t, padded.Unpack(r.wire))
		opt := padded.IsEdns0()
		Equal(t, "last option", opt.Option[1].Option(), dns.EDNS0PADDING)
		padded.Id, opt.Option = query.Id, opt.Option[:1]
		Equal(t, "the rest", padded.String(), query.String())
	}
}

func TestQueryWithoutEDNSIsNotGivenIt(t *testing.T) {
	wire := Must(new(dns.Msg).SetQuestion("a.test.", dns.TypeA).Pack())
	Equal(t, "query", string(Must(newRequest(wire, true)).wire[2:]), string(wire[2:]))
}

func FuzzRequest(f *testing.F) {
	query := queryFor("a.test.")
	f.Add(query, append([]byte{0, 0, 0x81}, query[3:]...))
	f.Add(query[:20], query[:5])
	f.Fuzz(func(t *testing.T, query, reply []byte) {
		r, err := newRequest(query, true)
		if err != nil {
			return
		}
		Equal(t, "frame", string(Must(dnswire.ReadFrame(bytes.NewReader(r.frame(0)), nil))), string(r.wire))
		if r.check(reply) == nil && dnswire.Uint16At(reply, dnswire.OffsetQuestions) != 0 {
			Equal(t, "same question", bytes.EqualFold(reply[dnswire.HeaderSize:r.questionEnd], query[dnswire.HeaderSize:r.questionEnd]), true)
		}
	})
}
