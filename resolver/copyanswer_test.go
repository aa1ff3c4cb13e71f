package resolver

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

var copiedKey = Must(newKey("www.a.test", dns.TypeA, 0))

func upstreamPacket(rcode int, lines ...string) []byte {
	query := question("www.a.test", dns.TypeA)
	query.Id = 1
	reply := replyWith(rcode, lines...)(query).SetEdns0(ednsSize, false)
	reply.Compress, reply.AuthenticatedData, reply.Authoritative = true, true, true
	if len(reply.Answer) > 2 {
		reply.Answer, reply.Extra = reply.Answer[:2], slices.Concat(reply.Answer[2:], reply.Extra)
	}
	return Must(reply.Pack())
}

var ordinaryPackets = [][]byte{
	upstreamPacket(dns.RcodeSuccess, "@ 999999 CNAME mn--b.a.test.", "mn--b.a.test. 60 A 127.0.0.1", "ns.a.test. 30 AAAA ::1"),
	upstreamPacket(dns.RcodeNameError, "a.test. 9999 SOA ns.a.test. h.a.test. 1 1 1 1 50"),
	upstreamPacket(dns.RcodeSuccess, "@ 60 MX 1 mx.a.test.", `@ 60 TXT "a" "b"`, "@ 60 SRV 0 0 1 a.test.", `@ 60 CAA 0 issue "x"`),
	upstreamPacket(dns.RcodeNameError),
}

// checkCopy holds the short way to the long one, and reports whether it was taken.
func checkCopy(t *testing.T, packet []byte) bool {
	request := (&attempt{forwarder: quietForwarder, peer: new(peer), key: copiedKey, id: 1}).appendRequest(nil)
	if !dnswire.RepliesTo(request, packet) {
		return false
	}
	copied := copyAnswer(copiedKey, packet, 0, true)
	if copied == nil {
		return false
	}
	view := func(a *answer) string {
		reply := Must(a.unpack(7))
		return strings.ToLower(fmt.Sprint(reply, a.expires, a.unfinished, string(a.reason()), int(a.additionalStart) < len(a.wire)))
	}
	Equal(t, fmt.Sprintf("%x", packet), view(copied), view(Must(rebuildAnswer(copiedKey, packet, 0, true))))
	return true
}

var quietForwarder = Must(NewForwarder(ForwarderOptions{}))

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
		Equal(t, prefix, copyAnswer(copiedKey, packet, 0, true), nil)
	}
}

// A TTL that counts down could else spell "mm--" in a name that points at it.
func TestAPointerToAnythingButANameIsNeverCopied(t *testing.T) {
	packet := upstreamPacket(dns.RcodeSuccess, "@ 16842752 A 127.0.0.1", "@ 60 A 127.0.0.1") // that TTL reads as a name
	first := dnswire.HeaderSize + len(copiedKey) - 1
	packet[first+16+1] = byte(first + 2 + dnswire.TypeClassSize)
	Must(unpackReply(packet))
	Equal(t, "copy", copyAnswer(copiedKey, packet, 0, true), nil)
}

func FuzzCopyAnswer(f *testing.F) {
	for _, packet := range ordinaryPackets {
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) { checkCopy(t, packet) })
}
