package cache

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

var copiedKey = Must(NewKey("www.a.test", dns.TypeA, 0))

var copiedQuery = Must(new(dns.Msg).SetQuestion("www.a.test.", dns.TypeA).Pack())

// upstreamPacket takes records with "@" for the name asked. An SOA goes to the
// authority section, and any record after the second to the additional one.
func upstreamPacket(rcode int, lines ...string) []byte {
	reply := new(dns.Msg).SetQuestion("www.a.test.", dns.TypeA)
	reply.Id, reply.Rcode = 1, rcode
	reply.Response, reply.Compress, reply.AuthenticatedData, reply.Authoritative = true, true, true, true
	for _, line := range lines {
		switch rr := Must(dns.NewRR(strings.ReplaceAll(line, "@", "www.a.test."))); {
		case rr.Header().Rrtype == dns.TypeSOA:
			reply.Ns = append(reply.Ns, rr)
		case len(reply.Answer) < 2:
			reply.Answer = append(reply.Answer, rr)
		default:
			reply.Extra = append(reply.Extra, rr)
		}
	}
	return Must(reply.SetEdns0(dnswire.EDNSSize, false).Pack())
}

var ordinaryPackets = [][]byte{
	upstreamPacket(dns.RcodeSuccess, "@ 999999 CNAME mn--b.a.test.", "mn--b.a.test. 60 A 127.0.0.1", "ns.a.test. 30 AAAA ::1"),
	upstreamPacket(dns.RcodeNameError, "a.test. 9999 SOA ns.a.test. h.a.test. 1 1 1 1 50"),
	upstreamPacket(dns.RcodeSuccess, "@ 60 MX 1 mx.a.test.", `@ 60 TXT "a" "b"`, "@ 60 SRV 0 0 1 a.test.", `@ 60 CAA 0 issue "x"`),
	upstreamPacket(dns.RcodeNameError),
}

// checkCopy holds the short way to the long one, and reports whether it was taken.
func checkCopy(t *testing.T, packet []byte) bool {
	if !dnswire.RepliesTo(copiedQuery, packet) {
		return false
	}
	copied := CopyReply(copiedKey, packet, 0, true)
	if copied == nil {
		return false
	}
	view := func(a *Answer) string {
		reply := Must(a.Unpack(7))
		return strings.ToLower(fmt.Sprint(reply, a.Expires, a.Unfinished, string(a.reasonOption()), int(a.additionalStart) < len(a.wire())))
	}
	Equal(t, fmt.Sprintf("%x", packet), view(copied), view(Must(RebuildReply(copiedKey, Must(dnswire.Unpack(packet)), 0, true))))
	return true
}

func TestCopyingAReplyGivesWhatRebuildingItGives(t *testing.T) {
	random, copied := rand.New(rand.NewPCG(6, 6)), 0
	for _, packet := range ordinaryPackets {
		Equal(t, "an ordinary reply is copied", checkCopy(t, packet), true)
		for range 5000 {
			damaged := slices.Clone(packet)
			for range 1 + random.IntN(3) {
				damaged[random.IntN(len(damaged))] = []byte{0, 1, 'm', 'M', 0xc0, byte(random.Uint32()), byte(random.IntN(len(packet)))}[random.IntN(7)]
			}
			if checkCopy(t, damaged[:len(damaged)-random.IntN(2)*random.IntN(12)]) {
				copied++
			}
		}
	}
	Equal(t, "many damaged replies are still copied", copied > 1000, true)
}

func TestAReplyThatNamesAStrongNameIsNeverCopied(t *testing.T) {
	for _, prefix := range []string{"mm--", "MM--", "a---b.mM--"} {
		packet := upstreamPacket(dns.RcodeSuccess, "@ 60 CNAME "+prefix+"mddk-7n6a-727a-jzno-strx.a.test.")
		Equal(t, prefix, CopyReply(copiedKey, packet, 0, true), nil)
	}
}

// A TTL that counts down could else spell "mm--" in a name that points at it.
func TestAPointerToAnythingButANameIsNeverCopied(t *testing.T) {
	packet := upstreamPacket(dns.RcodeSuccess, "@ 16842752 A 127.0.0.1", "@ 60 A 127.0.0.1") // that TTL reads as a name
	first := dnswire.HeaderSize + copiedKey.QuestionSize()
	packet[first+16+1] = byte(first + 2 + dnswire.TypeClassSize)
	Must(dnswire.Unpack(packet))
	Equal(t, "copy", CopyReply(copiedKey, packet, 0, true), nil)
}

func FuzzCopyAnswer(f *testing.F) {
	for _, packet := range ordinaryPackets {
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) { checkCopy(t, packet) })
}

func FuzzUpstreamReply(f *testing.F) {
	f.Add(upstreamPacket(dns.RcodeSuccess, "@ 60 CNAME b.test.", "b.test. 60 A 127.0.0.1", "test. 60 SOA . . 1 1 1 1 1"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		dnswire.RepliesTo(copiedQuery, packet)
		if len(packet) < dnswire.HeaderSize {
			return
		}
		reply, err := dnswire.Unpack(packet)
		if err != nil {
			return
		}
		if a, err := NewAnswer(copiedKey, reply, nil, 0, MaxTTL); err == nil {
			Equal(t, "records indexed", len(a.ttlOffsets())/2, len(reply.Answer)+len(reply.Ns)+len(reply.Extra))
			if again, err := a.Unpack(1); err == nil {
				dnswire.Chain(again)
			}
		}
	})
}

// What the hand-written reader accepts, the library must read the same way.
func FuzzQuery(f *testing.F) {
	f.Add(Must(new(dns.Msg).SetQuestion("wWw.MM--mddk-7n6a.example.test.", dns.TypeA).SetEdns0(dnswire.EDNSSize, false).Pack()))
	f.Add(Must(new(dns.Msg).SetQuestion(`a\.b\000.mm--x.`, dns.TypeMX).Pack()))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if !dnswire.IsQuery(packet) {
			return
		}
		var q dnswire.Query
		rcode := q.Parse(packet)
		refusal := q.AppendRefusal(nil, rcode, nil)
		NoError(t, new(dns.Msg).Unpack(refusal))
		Equal(t, "a refusal is no larger than its query", len(refusal) <= len(packet), true)
		if rcode != dns.RcodeSuccess {
			return
		}
		k := KeyOf(&q, new([dnswire.MaxNameSize]byte))
		Equal(t, "form", k.Form(), Must(name.Parse(k.Question().Name)).Form())
		if msg := new(dns.Msg); msg.Unpack(packet) == nil {
			msg.Question[0].Name = strings.ToLower(msg.Question[0].Name)
			Equal(t, "question", k.Question(), msg.Question[0])
			Equal(t, "EDNS", q.EDNS, msg.IsEdns0() != nil)
		}
	})
}
