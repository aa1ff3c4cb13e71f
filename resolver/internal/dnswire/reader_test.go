package dnswire

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestFoldCaseChangesOnlyASCIILetters(t *testing.T) {
	for c := range 256 {
		for _, neighbour := range []byte{0, 'z', 0xff} {
			for at := range 11 {
				got, want := bytes.Repeat([]byte{neighbour}, 11), bytes.Repeat([]byte{neighbour}, 11)
				if got[at], want[at] = byte(c), byte(c); 'A' <= c && c <= 'Z' {
					want[at] += 'a' - 'A'
				}
				FoldCase(got)
				Equal(t, "folded", string(got), string(want))
			}
		}
	}
}

func TestNamesAreWalkedByLabel(t *testing.T) {
	n := Must(ParseName(`MM--x.a\.b.Test`))
	Equal(t, "prefixes", fmt.Sprint(n.HasPrefix("mm--"), n.HasPrefix("mm--x\x03"), n.Parent().HasPrefix("mm--")), "true false false")
	var walked []string
	for ; !n.IsRoot(); n = n.Parent() {
		walked = append(walked, n.String())
	}
	Equal(t, "names", strings.Join(walked, " "), `mm--x.a\.b.test. a\.b.test. test.`)
	Equal(t, "the root's parent", n.Parent().String(), ".")
	for text, want := range map[string]bool{"b.test": true, "a.b.test": true, "test": false, `a\001b.test`: false} {
		Equal(t, text, Within(Must(ParseName(text)), Must(ParseName("b.test"))), want)
	}
}

func sampleReply() []byte {
	reply := new(dns.Msg).SetQuestion("a.test.", dns.TypeA)
	reply.Id, reply.Compress = 1, true
	reply.Answer = []dns.RR{Must(dns.NewRR("a.test. 60 CNAME b.test.")), Must(dns.NewRR("b.test. 70 A 127.0.0.1"))}
	reply.Ns = []dns.RR{Must(dns.NewRR("test. 80 SOA . . 1 1 1 1 1"))}
	return Must(reply.SetEdns0(EDNSSize, false).Pack())
}

func TestAReplyThatEndsEarlyIsRefused(t *testing.T) {
	whole := sampleReply()
	for size := range whole {
		_, err := Unpack(whole[:size])
		ErrorContains(t, err, "unreadable")
	}
}

// checkReader holds a Reader to the library, and reports whether both could read the packet.
func checkReader(t *testing.T, packet []byte) bool {
	var got, want []string
	r := NewReader(packet)
	for r.Next() {
		got = append(got, fmt.Sprint(r.Section, r.Type, r.Class, binary.BigEndian.Uint32(packet[r.TTLOffset():]), r.End-r.DataStart))
	}
	var msg dns.Msg
	if r.Err() != nil || msg.Unpack(packet) != nil {
		return false
	}
	for i, section := range [][]dns.RR{msg.Answer, msg.Ns, msg.Extra} {
		for _, rr := range section {
			h := rr.Header()
			want = append(want, fmt.Sprint(i, h.Rrtype, h.Class, h.Ttl, h.Rdlength))
		}
	}
	Equal(t, fmt.Sprintf("%x", packet), fmt.Sprint(got), fmt.Sprint(want))
	return true
}

func TestAReaderFindsTheRecordsThatTheLibraryFinds(t *testing.T) {
	random, whole, compared := rand.New(rand.NewPCG(7, 7)), sampleReply(), 0
	for range 10000 {
		packet := slices.Clone(whole)
		for range random.IntN(4) {
			packet[random.IntN(len(packet))] = byte(random.Uint32())
		}
		if checkReader(t, packet) {
			compared++
		}
	}
	Equal(t, "many were compared", compared > 3000, true)
}

func FuzzReader(f *testing.F) {
	f.Add(sampleReply())
	f.Fuzz(func(t *testing.T, packet []byte) { checkReader(t, packet) })
}
