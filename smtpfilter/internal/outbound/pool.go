package outbound

import (
	"slices"
	"sync"
	"time"

	"github.com/strongname/strongname/internal/smtpclient"
	"github.com/strongname/strongname/policy"
)

const (
	// Each holds a descriptor, and one that is closed is only opened again.
	maxIdleSessions = 128
	// Short, as a courtesy to the remote server.
	sessionIdleTime = 5 * time.Second
	// A certificate that has since expired is noticed within this time.
	maxSessionAge = 5 * time.Minute
)

// A sessionKey has all that decided whether a session was acceptable, so one
// that was opened under one policy never carries mail under another.
type sessionKey struct {
	host  string
	rules string
}

type remoteSession struct {
	*smtpclient.Client
	key       sessionKey
	demand    policy.MailTLS
	address   string
	opened    time.Time
	idleTimer *time.Timer
}

type sessionPool struct {
	mu     sync.Mutex
	idle   []*remoteSession
	closed bool
}

// take returns the most recently used session for a key, or nil.
func (p *sessionPool) take(key sessionKey) *remoteSession {
	return p.remove(func(s *remoteSession) bool { return s.key == key })
}

func (p *sessionPool) remove(matches func(*remoteSession) bool) *remoteSession {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, session := range slices.Backward(p.idle) {
		if matches(session) {
			p.idle = slices.Delete(p.idle, i, i+1)
			session.idleTimer.Stop()
			return session
		}
	}
	return nil
}

// release keeps a session for the next message, or closes it.
func (p *sessionPool) release(session *remoteSession) {
	p.mu.Lock()
	keep := session.Reusable && !p.closed && len(p.idle) < maxIdleSessions && time.Since(session.opened) < maxSessionAge
	if keep {
		p.idle = append(p.idle, session)
		session.idleTimer = time.AfterFunc(sessionIdleTime, func() {
			if p.remove(func(s *remoteSession) bool { return s == session }) != nil {
				session.Close()
			}
		})
	}
	p.mu.Unlock()
	if !keep {
		session.Close()
	}
}

func (p *sessionPool) close() {
	p.mu.Lock()
	idle := p.idle
	p.idle, p.closed = nil, true
	p.mu.Unlock()
	for _, session := range idle {
		session.idleTimer.Stop()
		session.Close()
	}
}
