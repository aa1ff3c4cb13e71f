package dnswire

import (
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestAReplyMustEchoTheQuestionUnlessItIsAnError(t *testing.T) {
	const upperA = 'A' // as a type, which must not be folded
	query := new(dns.Msg).SetQuestion("Www.example.test.", upperA)
	for what, c := range map[string]struct {
		edit func(*dns.Msg)
		want bool
	}{
		"the same":              {func(*dns.Msg) {}, true},
		"another case":          {func(m *dns.Msg) { m.Question[0].Name = "wWW.EXAMPLE.test." }, true},
		"a bare error":          {func(m *dns.Msg) { m.Question, m.Rcode = nil, dns.RcodeRefused }, true},
		"a bare denial":         {func(m *dns.Msg) { m.Question, m.Rcode = nil, dns.RcodeNameError }, false},
		"another name":          {func(m *dns.Msg) { m.Question[0].Name = "ww2.example.test." }, false},
		"a shorter name":        {func(m *dns.Msg) { m.Question[0].Name = "test." }, false},
		"the type's lower case": {func(m *dns.Msg) { m.Question[0].Qtype = 'a' }, false},
		"two questions":         {func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }, false},
		"a query":               {func(m *dns.Msg) { m.Response = false }, false},
		"another opcode":        {func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify }, false},
	} {
		reply := new(dns.Msg).SetReply(query)
		c.edit(reply)
		Equal(t, what, RepliesTo(Must(query.Pack()), Must(reply.Pack())), c.want)
	}
}
