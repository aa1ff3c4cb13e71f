//go:build peers && linux

package integration

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func newSite(t testing.TB, apex string, how recipe) *site {
	s := &site{how: how, lies: map[dns.Question]func(*dns.Msg){}}
	s.sub, s.open = signZone(t, "sub."+apex, "www A 192.0.2.7", withNSEC), signZone(t, "open."+apex, "www A 192.0.2.8", leftUnsigned)
	s.signedZone = signZone(t, apex, s.body(s.sub.delegation()), how)
	return s
}

func exchange(t testing.TB, addr string, query *dns.Msg) *dns.Msg {
	client := dns.Client{Net: "tcp", Timeout: 30 * time.Second}
	reply, _, err := client.Exchange(query, addr)
	if err != nil {
		t.Errorf("asking %s for %v: %v", addr, query.Question, err)
		return new(dns.Msg).SetRcode(query, dns.RcodeRefused)
	}
	return reply
}

// startForger passes NSD's replies on, after an edit, and returns its address.
func startForger(t testing.TB, edit func(*dns.Msg)) string {
	forger := Must(sandbox.ServeDNS(func(query *dns.Msg) *dns.Msg {
		reply := exchange(t, nsdAddr, query)
		reply.RecursionAvailable, reply.Compress = true, true
		opt := reply.IsEdns0()
		if edit(reply); opt != nil && reply.IsEdns0() == nil {
			reply.Extra = append(reply.Extra, opt)
		}
		return reply.Copy()
	}))
	t.Cleanup(forger.Close)
	return forger.Addr.String()
}

func startValidatingUnbound(t *testing.T, upstream string, root *signedZone, setting string) *process {
	return startUnboundBefore(t, upstream, `module-config: "validator iterator"`, fmt.Sprintf("trust-anchor: %q", anchorOf(root)), "aggressive-nsec: no", "val-log-level: 2", setting)
}

// A judgement is a verdict with what a client gets, less signatures and TTLs.
type judgement struct {
	verdict verdict
	content string
}

func judge(t *testing.T, addr string, q dns.Question) judgement {
	query := new(dns.Msg).SetQuestion(q.Name, q.Qtype).SetEdns0(1232, true)
	reply := exchange(t, addr, query)
	if reply.Rcode == dns.RcodeServerFailure {
		// Only a failure that CD lifts is one of validation.
		query.CheckingDisabled = true
		if exchange(t, addr, query).Rcode == dns.RcodeServerFailure {
			return judgement{verdict: "failed"}
		}
		return judgement{verdict: bogus}
	}
	var data []string
	for _, rr := range slices.DeleteFunc(reply.Answer, isSignature) {
		if rr.Header().Rrtype != dns.TypeDNAME || q.Qtype == dns.TypeDNAME { // a strong name gets only its CNAME
			data = append(data, strings.ToLower(strings.TrimPrefix(rr.String(), rr.Header().String())))
		}
	}
	slices.Sort(data)
	return judgement{map[bool]verdict{true: secure, false: insecure}[reply.AuthenticatedData], fmt.Sprint(dns.RcodeToString[reply.Rcode], data)}
}

// Every site hangs from bank.test, which is both beneath the root's anchor and a strong name's own.
func TestDNSSECVerdictsAreThoseOfUnbound(t *testing.T) {
	type trial struct {
		what     string
		question dns.Question
		want     verdict
	}
	var trials []trial
	var zones []*signedZone
	lies, delegations := map[dns.Question]func(*dns.Msg){}, ""
	build := func(how recipe, damage func(*site)) *site {
		s := newSite(t, fmt.Sprintf("site%d.bank.test.", len(zones)/3), how)
		delegations += s.delegation()
		damage(s)
		zones = append(zones, s.signedZone, s.sub, s.open)
		maps.Copy(lies, s.lies)
		return s
	}
	for i, how := range []recipe{withNSEC, withNSEC3, {bind: true}, withOptOut} {
		s := build(how, func(*site) {})
		for text, want := range honestQuestions {
			trials = append(trials, trial{fmt.Sprint("honest ", how), s.question(text), want[i/3]})
		}
	}
	for _, c := range slices.Concat(algorithmCases(), signatureCases, keyCases, denialCases(), []dnssecCase{digestDowngrade}) {
		trials = append(trials, trial{c.what, build(c.how, c.damage).question(c.question), c.want})
	}
	bank := signZone(t, "bank.test.", policyRecords+delegations, withNSEC)
	root, tld := signAncestors(t, bank)
	serveZones(t, append(zones, bank, tld, root))
	upstream := startForger(t, func(reply *dns.Msg) {
		q := reply.Question[0]
		if q.Name = strings.ToLower(q.Name); lies[q] != nil {
			lies[q](reply)
		}
	})
	w := newWorld(t)
	label := publishAnchor(w, bank)
	startNginx(t, w.WebRoot, "")
	unbound := startValidatingUnbound(t, upstream, root, "")
	start(t, sinBinary, "serve", "--config", validatingConfig(t, root), "--upstream", upstream, "--state", t.TempDir(), "--allow-private").awaitLog("serving ")

	// An upstream is usually a resolver, which arranges its replies in its own way.
	const behindUnbound = "127.0.0.1:5301"
	start(t, sinBinary, "serve", "--config", validatingConfig(t, root), "--upstream", unboundAddr, "--state", t.TempDir(), "--dns", behindUnbound).awaitLog("serving ")

	counts := map[verdict]int{}
	for _, trial := range trials {
		if trial.what == digestDowngrade.what { // the last
			unbound.kill()
			startValidatingUnbound(t, upstream, root, "harden-algo-downgrade: yes")
		}
		what, strong := fmt.Sprint(trial.what, trial.question.String()), trial.question
		theirs := judge(t, unboundAddr, trial.question)
		Equal(t, "Unbound: "+what, theirs.verdict, trial.want)
		Equal(t, "sin: "+what, judge(t, sinAddr, trial.question), theirs)
		if strings.HasPrefix(what, "honest") {
			Equal(t, "sin, behind Unbound: "+what, judge(t, behindUnbound, trial.question), theirs)
		}
		if theirs.verdict != secure {
			theirs = judgement{verdict: "failed"}
		}
		strong.Name = strings.TrimSuffix(strong.Name, "bank.test.") + label + ".bank.test."
		Equal(t, "sin, under the name's anchor: "+what, judge(t, sinAddr, strong), theirs)
		counts[trial.want]++
	}
	t.Logf("%d cases: %v", len(trials), counts)
}
