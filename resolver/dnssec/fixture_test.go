package dnssec

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// The ways to deny, which most tests go through in turn.
var denials = map[string]sandbox.Signing{"NSEC": {}, "NSEC3": {NSEC3: true, Iterations: 2}}

// A fixture is bank.test under an anchor, with signed children "sub" and
// "sibling" and an unsigned one, "open". Its upstream can be made to lie.
type fixture struct {
	t                  testing.TB
	zone               *sandbox.Zone
	bank, sub, sibling *sandbox.Signer
	anchors            *Anchors
	validator          *Validator
	forgeries          map[string]func(*dns.Msg)
	skew               time.Duration
	queries            atomic.Int32
}

func newFixture(t testing.TB, how sandbox.Signing) *fixture {
	f := &fixture{t: t, zone: sandbox.NewZone(), forgeries: map[string]func(*dns.Msg){}}
	f.bank, f.sub, f.sibling = Must(f.zone.Sign("bank.test", how)), Must(f.zone.Sign("sub.bank.test", how)), Must(f.zone.Sign("sibling.bank.test", how))
	NoError(t, f.zone.Delegate("open.bank.test"))
	f.add(f.sub.DS(), f.sibling.DS(), `$ORIGIN bank.test.
www A 192.0.2.1
a.empty A 192.0.2.2
*.wild A 192.0.2.3
real.wild A 192.0.2.4
*.cloud CNAME www
*.mist CNAME www.open
alias CNAME www.sub
dangling CNAME nothing.sub
away CNAME www.other.test.
loop CNAME loop
old DNAME sub
www.sub A 192.0.2.5
www.open A 192.0.2.6
back.open CNAME www
www.other.test. A 192.0.2.7`)
	f.anchors = anchorsOf(f.bank)
	f.restart()
	return f
}

func forEachDenial(t *testing.T, test func(f *fixture)) {
	for kind, how := range denials {
		t.Run(kind, func(t *testing.T) { test(newFixture(t, how)) })
	}
}

func anchorsOf(signers ...*sandbox.Signer) *Anchors {
	var keys []dns.RR
	for _, s := range signers {
		keys = append(keys, s.Key)
	}
	return Must(NewAnchors(keys))
}

func (f *fixture) add(lines ...string) { NoError(f.t, f.zone.Add(lines...)) }

// restart empties the cache.
func (f *fixture) restart() {
	f.validator = New(Options{Query: f.query, Now: func() time.Time { return time.Now().Add(f.skew) }})
}

func (f *fixture) honest(text string) *dns.Msg {
	owner, rrType := splitQuestion(text)
	return f.zone.Reply(new(dns.Msg).SetQuestion(owner, rrType).SetEdns0(dns.MaxMsgSize, true))
}

func (f *fixture) query(_ context.Context, owner string, rrType uint16) (*dns.Msg, error) {
	f.queries.Add(1)
	text := owner + " " + dns.Type(rrType).String()
	reply := f.honest(text)
	if edit := f.forgeries[text]; edit != nil {
		edit(reply)
	}
	return reply, nil
}

// splitQuestion takes "NAME TYPE", where the name is relative to bank.test.
func splitQuestion(text string) (string, uint16) {
	owner, rrType, _ := strings.Cut(text, " ")
	if !dns.IsFqdn(owner) {
		owner = strings.TrimPrefix(owner+".bank.test.", "@.")
	}
	return owner, dns.StringToType[rrType]
}

// forge replaces any earlier forgery of the same question, and empties the cache.
func (f *fixture) forge(text string, edit func(*dns.Msg)) {
	owner, rrType := splitQuestion(text)
	f.forgeries[owner+" "+dns.Type(rrType).String()] = edit
	f.restart()
}

func (f *fixture) proofs(signer *sandbox.Signer, text string) []dns.RR {
	owner, _ := splitQuestion(text)
	return f.zone.ProofsAbout(signer, owner)
}

func (f *fixture) resolve(text string) Result {
	owner, rrType := splitQuestion(text)
	return f.validator.Resolve(f.t.Context(), owner, rrType, f.anchors)
}

func (f *fixture) expect(text, want string, reasonParts ...string) Result {
	f.t.Helper()
	result := f.resolve(text)
	Equal(f.t, fmt.Sprintf("%s (%s)", text, result.Reason), summary(result), want)
	Contains(f.t, result.Reason, reasonParts...)
	return result
}

// summary gives the status, then the code of a failure or else the rcode and the answers' data.
func summary(r Result) string {
	if r.Status != Secure && r.Status != Insecure {
		return fmt.Sprint(r.Status, " ", r.Code, strings.Repeat(" with records", len(r.Answer)+len(r.Authority)))
	}
	text := string(r.Status) + " " + dns.RcodeToString[r.Rcode]
	for _, rr := range without(r.Answer, dns.TypeRRSIG) {
		const zone = ".bank.test."
		data := strings.TrimPrefix(rr.String(), rr.Header().String())
		if strings.HasSuffix(strings.ToLower(data), zone) {
			data = data[:len(data)-len(zone)]
		}
		text += " " + data
	}
	return text
}

func records(lines ...string) (all []dns.RR) {
	for _, line := range lines {
		all = append(all, Must(dns.NewRR("$ORIGIN bank.test.\n$TTL 300\n"+line)))
	}
	return all
}

func without(all []dns.RR, types ...uint16) []dns.RR {
	return slices.DeleteFunc(slices.Clone(all), func(rr dns.RR) bool { return slices.Contains(types, rr.Header().Rrtype) })
}

func renamed(all []dns.RR, owner string) []dns.RR {
	for _, rr := range all {
		rr.Header().Name = owner
	}
	return all
}

func answering(answer []dns.RR, authority ...dns.RR) func(*dns.Msg) {
	return func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = dns.RcodeSuccess, answer, authority }
}

func denying(rcode int, authority []dns.RR) func(*dns.Msg) {
	return func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = rcode, nil, authority }
}

func stripping(types ...uint16) func(*dns.Msg) {
	return func(m *dns.Msg) { m.Answer, m.Ns = without(m.Answer, types...), without(m.Ns, types...) }
}

func expiringIn(d time.Duration) func(*dns.RRSIG) {
	return func(sig *dns.RRSIG) { sig.Expiration = uint32(time.Now().Add(d).Unix()) }
}
