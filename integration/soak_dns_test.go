//go:build peers && linux

package integration

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// A soakQuestion has a row in the score, and either one right answer or a policy that decides it.
type soakQuestion struct {
	row, name string
	rrType    uint16
	tcp       bool
	right     string
	policy    *soakPolicy
	mandatory bool
}

const (
	plainHit  = "plain hit"
	plainMiss = "plain miss"
)

func missQuestion(random *rand.Rand) soakQuestion {
	host := random.IntN(soakHosts)
	return soakQuestion{row: plainMiss, name: fmt.Sprintf("u%d.h%d.test.", random.Uint64(), host), rrType: dns.TypeA, right: "NOERROR " + soakHostIP(host)}
}

func strongQuestion(p *soakPolicy, mandatory bool) soakQuestion {
	return soakQuestion{row: string(p.kind), name: p.name(mandatory) + ".", rrType: dns.TypeAAAA, policy: p, mandatory: mandatory}
}

// drawQuestion gives the mix of the DNS load.
func (r *soakRig) drawQuestion(random *rand.Rand) (q soakQuestion) {
	strong := func(kind policyKind) soakQuestion {
		return strongQuestion(r.publisher.pick(random, kind), random.IntN(3) == 0)
	}
	switch percent := random.IntN(100); {
	case percent < 30:
		host := random.IntN(soakHosts)
		q = soakQuestion{row: plainHit, name: fmt.Sprintf("h%d.test.", host), rrType: dns.TypeA, right: "NOERROR " + soakHostIP(host)}
	case percent < 55:
		q = missQuestion(random)
	case percent < 60:
		q = soakQuestion{row: plainMiss, name: fmt.Sprintf("u%d.void.test.", random.Uint64()), rrType: dns.TypeA, right: "NXDOMAIN"}
	case percent < 62:
		q = soakQuestion{row: plainHit, name: "long.test.", rrType: dns.TypeTXT, right: "NOERROR " + longText}
	case percent < 77:
		q = strong(fixedPolicy)
	case percent < 82:
		q = strong(fixedPolicy)
		q.rrType = dns.TypeTXT // which the policy leaves to the upstream
	case percent < 94:
		q = strong(rotatingPolicy)
	case percent < 97:
		q = strong(tamperedPolicy)
	default:
		q = strong(absentPolicy)
	}
	q.tcp = random.IntN(5) == 0
	if random.IntN(4) == 0 {
		q.name = strings.ToUpper(q.name)
	}
	return q
}

// ask judges what a node answers by itself, and leaves to the history what depends on other answers.
// It reports whether the answer was a useful one, and under which serial.
func (r *soakRig) ask(n *soakNode, q soakQuestion) (serial int, answered bool) {
	began := time.Now()
	got := q.send(n.addr(dnsPort))
	took := span{began, time.Now()}
	switch {
	case got == "SERVFAIL" || got == "":
	case q.policy == nil:
		answered = got == q.right
		if !answered {
			r.history.report("wrong answer", "node %s, %s, %s: got %.80q, want %.80q", n.name, took, q.name, got, q.right)
		}
	default:
		serial, answered = q.serialOf(got)
		if !answered {
			r.history.report("wrong answer", "node %s, %s, %s (%s): got %q", n.name, took, q.name, q.policy.kind, got)
			break
		}
		r.history.add(observation{span: took, node: n.index, policy: q.policy, serial: serial, mandatory: q.mandatory})
	}
	r.score.count(q.row, n.index, answered)
	return serial, answered
}

// serialOf returns 0 for best effort, and false for an answer that is right under no rules.
func (q soakQuestion) serialOf(got string) (serial int, possible bool) {
	p := q.policy
	if unchecked := map[uint16]string{dns.TypeAAAA: uncheckedIP, dns.TypeTXT: uncheckedText}; got == "NOERROR "+unchecked[q.rrType] {
		return 0, !q.mandatory
	}
	if p.kind == tamperedPolicy || p.kind == absentPolicy {
		return 0, false
	}
	if q.rrType == dns.TypeTXT {
		return 1, got == fmt.Sprintf("NOERROR %q", p.domain)
	}
	for serial = len(p.keys()); serial > 0; serial-- {
		if got == "NOERROR ad "+p.address(serial) {
			return serial, true
		}
	}
	return 0, false
}

// send sums up the reply as outcome does dig's, or returns "" if none came.
func (q soakQuestion) send(addr string) string {
	query := new(dns.Msg).SetQuestion(q.name, q.rrType).SetEdns0(1232, false)
	query.AuthenticatedData = true
	client := dns.Client{Net: map[bool]string{false: "udp", true: "tcp"}[q.tcp], Timeout: 5 * time.Second}
	conn, err := client.Dial(addr)
	if err != nil {
		return ""
	}
	defer conn.Close()
	// Not Exchange, which would pass over a reply with the wrong id.
	conn.UDPSize = dns.MaxMsgSize
	if conn.SetDeadline(time.Now().Add(client.Timeout)) != nil || conn.WriteMsg(query) != nil {
		return ""
	}
	packet, err := conn.ReadMsgHeader(nil)
	if err != nil {
		return ""
	}
	reply := new(dns.Msg)
	switch err := reply.Unpack(packet); {
	case err != nil:
		return "unreadable: " + err.Error()
	case reply.Id != query.Id || len(reply.Question) != 1 || reply.Question[0] != query.Question[0]:
		return fmt.Sprint("a reply to another question: ", reply.Id, reply.Question)
	case reply.Truncated && !q.tcp:
		q.tcp = true
		return q.send(addr)
	}
	text := dns.RcodeToString[reply.Rcode]
	if reply.AuthenticatedData {
		text += " ad"
	}
	for _, rr := range reply.Answer {
		if header := rr.Header(); strings.EqualFold(header.Name, q.name) && header.Rrtype == q.rrType {
			text += " " + strings.TrimPrefix(rr.String(), header.String())
		} else {
			text += " " + rr.String()
		}
	}
	return text
}
