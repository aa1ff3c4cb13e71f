//go:build peers && linux

package integration

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
)

// submissions lists every message, by its number.
type submissions struct {
	mu       sync.Mutex
	messages []*soakMessage
}

func (s *submissions) add(sent *soakMessage) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sent.number, sent.submitted = len(s.messages), time.Now()
	s.messages = append(s.messages, sent)
}

func (s *submissions) accept(sent *soakMessage) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sent.accepted = true
}

// find returns nil for what we did not send, such as a bounce.
func (s *submissions) find(sender string) *soakMessage {
	s.mu.Lock()
	defer s.mu.Unlock()
	var number int
	if _, err := fmt.Sscanf(sender, "m%d@home.test", &number); err != nil || number >= len(s.messages) {
		return nil
	}
	return s.messages[number]
}

// auditMail accounts for every message, once the load has ended.
func (r *soakRig) auditMail() {
	queue := run(r.t, "postqueue", "-j") // empty, unless the soak has failed already
	pinned, imposters, home := r.arrivals()
	for _, host := range []struct {
		arrived []sandbox.Message
		audit   func(*soakMessage, sandbox.Message)
	}{{pinned, r.auditEnforced}, {imposters, r.auditUnprotected}, {home, r.auditPlain}} {
		for _, got := range host.arrived {
			if sent := r.submissions.find(got.From); sent == nil {
				r.history.report("lost message", "a bounce came for %s:\n%.1500s", got.To, got.Data)
			} else {
				sent.copies++
				host.audit(sent, got)
			}
		}
	}
	var accepted, repeats int
	for _, sent := range r.submissions.messages {
		if sent.accepted {
			accepted++
		}
		repeats += max(0, sent.copies-1)
		if sent.accepted && sent.copies == 0 && !strings.Contains(queue, sent.sender()) {
			r.history.report("lost message", "%s never arrived", sent)
		}
	}
	for _, host := range r.imposters {
		for _, sender := range host.Senders() {
			if sent := r.submissions.find(sender); sent != nil && sent.mandatory {
				r.history.report("unprotected delivery", "%s learnt the sender of %s", host.Name, sent)
			}
		}
	}
	r.t.Logf("mail: %d submitted, %d accepted, %d repeats, %d by best effort", len(r.submissions.messages), accepted, repeats, len(imposters))
}

func (m *soakMessage) observation(got sandbox.Message, serial int) observation {
	return observation{span: span{m.submitted, got.Arrived}, node: m.agent.index, policy: m.policy, serial: serial, mandatory: m.mandatory, mail: true}
}

func (m *soakMessage) is(got sandbox.Message) bool { return got.From == m.sender() }

func (m *soakMessage) isBodyOf(entity []byte) bool {
	_, body, _ := bytes.Cut(entity, []byte("\r\n\r\n"))
	return string(body) == m.body()
}

func (r *soakRig) auditPlain(sent *soakMessage, got sandbox.Message) {
	if sent.policy != nil || !sent.isBodyOf(got.Data) {
		r.history.report("lost message", "%s reached the plain host as:\n%.500s", sent, got.Data)
	}
}

// auditUnprotected leaves it to the history to say whether the node could have known better.
func (r *soakRig) auditUnprotected(sent *soakMessage, got sandbox.Message) {
	if sent.policy == nil || sent.mandatory || got.To[0] != sent.recipient() {
		r.history.report("unprotected delivery", "%s reached an imposter, for %s", sent, got.To)
		return
	}
	r.history.add(sent.observation(got, 0))
}

func (r *soakRig) auditEnforced(sent *soakMessage, got sandbox.Message) {
	if sent.policy == nil || sent.policy.kind == tamperedPolicy || sent.policy.kind == absentPolicy || got.TLSVersion == 0 || !slices.Equal(got.To, []string{sent.agent.name + "@" + sent.policy.domain}) {
		r.history.report("unprotected delivery", "%s reached the pinned host for %s, with TLS version %#x", sent, got.To, got.TLSVersion)
		return
	}
	keys := sent.policy.keys()
	if keys[0] != nil && bytes.Contains(got.Data, []byte(bodyLine)) {
		r.history.report("unprotected delivery", "%s was not encrypted", sent)
		return
	}
	for i, key := range slices.Backward(keys) {
		entity, err := got.Data, error(nil)
		if key != nil {
			entity, err = key.Decrypt(got.Data)
		}
		if err == nil && sent.isBodyOf(entity) {
			r.history.add(sent.observation(got, 1+i))
			return
		}
	}
	r.history.report("lost message", "%s arrived damaged:\n%.500s", sent, got.Data)
}
