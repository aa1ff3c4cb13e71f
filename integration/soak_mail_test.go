//go:build peers && linux

package integration

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/emersion/go-smtp"
)

// A soakMessage is one message, with one recipient.
type soakMessage struct {
	number int
	// policy is nil for plain mail.
	policy    *soakPolicy
	mandatory bool
	// firstContact means that no node had been asked about the policy.
	firstContact bool
	// Its milter is that of one node, and its delivery agent may be the other's.
	milter, agent *soakNode
	lines         int
	submitted     time.Time
	// These are guarded by the lock of the submissions.
	accepted bool
	copies   int
}

const firstContactRow = "mail, first contact"

const bodyLine = "A secret, on a line of about the usual length for a message.\r\n"

func (m *soakMessage) sender() string { return fmt.Sprintf("m%d@home.test", m.number) }

func (m *soakMessage) recipient() string {
	if m.policy == nil {
		return "plain@home.test"
	}
	return m.agent.name + "@" + m.policy.name(m.mandatory)
}

func (m *soakMessage) body() string {
	return fmt.Sprintf("Number %d.\r\n.\r\n%sThe end of %[1]d.\r\n", m.number, strings.Repeat(bodyLine, m.lines))
}

func (m *soakMessage) row() string {
	if m.policy == nil {
		return "mail, plain"
	}
	if m.firstContact {
		return firstContactRow
	}
	return "mail, " + string(m.policy.kind)
}

func (m *soakMessage) String() string {
	return fmt.Sprintf("message %d to %s, submitted at %s", m.number, m.recipient(), m.submitted.Format(clockFormat))
}

// drawMessage gives the mix of the mail load.
func (r *soakRig) drawMessage(random *rand.Rand) *soakMessage {
	m := &soakMessage{milter: r.nodes[random.IntN(2)], agent: r.nodes[random.IntN(2)], lines: 1 + random.IntN(50), mandatory: random.IntN(3) == 0}
	if random.IntN(50) == 0 {
		m.lines = 5000 // too many for the agent to keep in memory
	}
	switch percent := random.IntN(100); {
	case percent < 10:
	case percent < 65:
		m.policy = r.publisher.pick(random, fixedPolicy)
	case percent < 95:
		m.policy = r.publisher.pick(random, rotatingPolicy)
	default:
		m.policy = r.publisher.pick(random, tamperedPolicy)
	}
	return m
}

// mailNewName writes to the compatible name of a policy that has just been published.
func (r *soakRig) mailNewName(random *rand.Rand) {
	m := &soakMessage{firstContact: true, milter: r.nodes[random.IntN(2)], agent: r.nodes[random.IntN(2)], lines: 1}
	domainOf := soakDomain
	if random.IntN(2) == 0 {
		m.agent, domainOf = m.milter, func(int) string { return limitedDomain(m.milter.index) }
	}
	m.policy = r.publisher.draftAt(fixedPolicy, domainOf)
	r.publisher.serve(m.policy)
	var asking sync.WaitGroup
	defer asking.Wait()
	if r.strangers.askingAhead.Load() {
		asking.Go(func() { r.ask(m.milter, strongQuestion(m.policy, false)) })
		time.Sleep(20 * time.Millisecond) // so that the query's fetch begins first
	}
	r.submit(m)
}

// submit reports whether Postfix took the message. It may defer one, but has no cause to refuse any.
func (r *soakRig) submit(m *soakMessage) (accepted bool) {
	r.submissions.add(m)
	err := m.send()
	if refusal, ok := errors.AsType[*smtp.SMTPError](err); ok && !refusal.Temporary() {
		r.history.report("lost message", "%s was refused: %v", m, err)
	}
	accepted = err == nil
	if accepted {
		r.submissions.accept(m)
	}
	r.score.count(m.row(), m.milter.index, accepted)
	return accepted
}

func (m *soakMessage) send() error {
	conn, err := net.Dial("tcp", m.milter.addr(smtpPort))
	if err != nil {
		return err
	}
	client := smtp.NewClient(conn)
	defer client.Close()
	client.CommandTimeout, client.SubmissionTimeout = time.Minute, time.Minute
	return client.SendMail(m.sender(), []string{m.recipient()}, strings.NewReader("From: "+m.sender()+"\r\nContent-Type: text/plain\r\n\r\n"+m.body()))
}
