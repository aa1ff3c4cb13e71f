//go:build peers && linux

package integration

import (
	"fmt"
	"maps"
	"os/exec"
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
	return start(t, "unbound", "-d", "-c", writeFile(t, t.TempDir(), "unbound.conf", `server:
  interface: %s
  module-config: "validator iterator"
  trust-anchor: %q
  aggressive-nsec: no
  val-log-level: 2
  %s
  do-not-query-localhost: no
  local-zone: "test." nodefault
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
forward-zone:
  name: "."
  forward-addr: %s
`, strings.Replace(unboundAddr, ":", "@", 1), anchorOf(root), setting, strings.Replace(upstream, ":", "@", 1))).awaitDNS(unboundAddr)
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
		if theirs.verdict != secure {
			theirs = judgement{verdict: "failed"}
		}
		strong.Name = strings.TrimSuffix(strong.Name, "bank.test.") + label + ".bank.test."
		Equal(t, "sin, under the name's anchor: "+what, judge(t, sinAddr, strong), theirs)
		counts[trial.want]++
	}
	t.Logf("%d cases: %v", len(trials), counts)
}

func TestAnAnchorOutlivesAHijackedDelegation(t *testing.T) {
	owners, thiefs := signZone(t, "bank.test.", policyRecords+"www A 192.0.2.1", withNSEC), signZone(t, "bank.test.", policyRecords+"www A 192.0.2.66", withNSEC)
	root, tld := signAncestors(t, thiefs) // the registrar has changed the DS
	w := newWorld(t)
	strong := "www.bank.test." + publishAnchor(w, owners)
	startNginx(t, w.WebRoot, "")
	for served, want := range map[*signedZone][2]string{thiefs: {"NOERROR ad 192.0.2.66", "SERVFAIL"}, owners: {"SERVFAIL", "NOERROR ad 192.0.2.1"}} {
		t.Run(want[1], func(t *testing.T) {
			serveZones(t, []*signedZone{root, tld, served})
			state := t.TempDir()
			_ = exec.Command(sinBinary, "lookup", "--upstream", nsdAddr, "--state", state, "--allow-private", strong).Run() // only to learn the policy
			startSin(t, state, "--config", validatingConfig(t, root))
			Equal(t, "plain", outcome(dig(t, "www.bank.test")), want[0])
			Equal(t, "strong", outcome(dig(t, "+cd", strong)), want[1])
		})
	}
}

func TestAForgedAddressGetsNothingThroughDNSOrPostfix(t *testing.T) {
	w := newMailWorld(t)
	body := policyRecords + "@ MX 10 mx\nmx A 127.0.1.1\n_25._tcp.mx TLSA " + w.right.TLSA(3)
	honest, forged, swapped := signZone(t, "honest.test.", body, withNSEC3), signZone(t, "forged.test.", body, withNSEC), signZone(t, "swapped.test.", strings.Replace(body, "127.0.1.1", "127.0.1.2", 1), withNSEC)
	root, tld := signAncestors(t, honest, forged, swapped)
	serveZones(t, []*signedZone{root, tld, honest, forged, swapped})
	labels := map[*signedZone]string{}
	for _, z := range []*signedZone{honest, forged, swapped} {
		labels[z] = publishAnchor(w.World, z)
	}
	startNginx(t, w.WebRoot, "")
	upstream := startForger(t, sandbox.ForgedAddress("mx.forged.test", "127.0.1.3"))
	start(t, slices.Concat([]string{sinBinary, "serve", "--upstream", upstream, "--state", t.TempDir()}, mailFlags)...).awaitLog("serving milter")

	Equal(t, "plain", outcome(dig(t, "-p", "53", "mx.forged.test")), "NOERROR 127.0.1.3")
	output := dig(t, "-p", "53", "+cd", "mx.forged.test."+labels[forged])
	Contains(t, output, "status: SERVFAIL", "EDE: 6 (DNSSEC Bogus)")
	Lacks(t, output, "127.0.1.3")

	relay := startPostfix(t)
	for z, want := range map[*signedZone][]string{
		honest: {"status=sent"}, forged: {"status=deferred", "DNSSEC bogus"}, swapped: {"status=deferred", "matches none of its TLSA records"},
	} {
		for _, to := range []string{"a@" + z.apex + labels[z], "a@" + labels[z] + "." + strings.TrimSuffix(z.apex, ".")} {
			Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, to, letter), "250 ")
			relay.awaitStatus(to, want...)
		}
	}
	Equal(t, "connections to the forged address", w.bare.Connections(), 0)
	Equal(t, "senders heard by the wrong key", len(w.wrong.Senders()), 0)
	Equal(t, "messages", w.right.Accepted(), 2)
}
