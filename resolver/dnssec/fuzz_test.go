package dnssec

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestNamesSortAsInRFC4034(t *testing.T) {
	var names []name
	for _, text := range strings.Fields(`example a.example yljkjljk.a.example Z.a.example zABC.a.EXAMPLE z.example \001.z.example *.z.example \200.z.example`) {
		n, ok := parseName(text)
		Equal(t, text, ok, true)
		names = append(names, n)
	}
	for i, a := range names {
		for j, b := range names {
			Equal(t, a.String()+" before "+b.String(), a.before(b), i < j)
		}
	}
}

func TestWithinKeepsToLabels(t *testing.T) {
	zone, _ := parseName("bank.test")
	for text, want := range map[string]bool{
		"bank.test": true, `x.\066ANK.test.`: true, "test": false, "xbank.test": false, `x\.bank.test`: false, `x\004bank.test`: false,
	} {
		n, _ := parseName(text)
		Equal(t, text, n.within(zone), want)
	}
}

// FuzzReply holds that no reply makes a secure name give another answer, or an insecure one.
func FuzzReply(f *testing.F) {
	questions := slices.DeleteFunc(slices.Sorted(maps.Keys(honestAnswers)), func(text string) bool { return !strings.HasPrefix(honestAnswers[text], "secure") })
	// Each worker has fresh keys, so the input is a mask over an honest reply.
	worlds := []*fixture{newFixture(f, sandbox.Signing{}), newFixture(f, sandbox.Signing{NSEC3: true})}
	for i := range questions {
		f.Add(uint8(i), uint8(i), uint16(0), []byte{})
		f.Add(uint8(i), uint8(i+1), uint16(40+i), []byte{1, 0, 32})
	}
	f.Fuzz(func(t *testing.T, asked, replayed uint8, offset uint16, mask []byte) {
		for _, w := range worlds {
			text := questions[int(asked)%len(questions)]
			wire := Must(w.honest(questions[int(replayed)%len(questions)]).Pack())
			for i, bits := range mask {
				wire[(int(offset)+i)%len(wire)] ^= bits
			}
			var forged dns.Msg
			if forged.Unpack(wire) != nil {
				continue
			}
			clear(w.forgeries)
			w.t = t
			w.forge(text, func(m *dns.Msg) { *m = forged })
			result := w.resolve(text)
			got := summary(result)
			// Any one of a name's own sets answers ANY (RFC 8482 section 4.1), its NSEC among them.
			ownNSEC := text == "www ANY" && strings.EqualFold(got, "secure NOERROR bank.test. A RRSIG NSEC")
			if (result.Status == Secure || result.Status == Insecure) && !ownNSEC {
				// Signatures do not cover the case of a name.
				Equal(t, text, strings.ToLower(got), strings.ToLower(honestAnswers[text]))
			}
		}
	})
}
