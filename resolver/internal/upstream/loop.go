package upstream

import (
	"crypto/rand"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// A loop is found by asking an upstream for a name that nobody else knows, and
// seeing that question arrive. Each upstream is checked when it is first used by
// a server, after a timeout, and while it is left out for looping.

const (
	// Not under .invalid or .test, which many resolvers answer themselves.
	probeLabel = "sin-loop-check"
	// Seconds between two checks of one upstream.
	probeInterval = 5
)

type loopState struct {
	domains atomic.Pointer[[]string]
	found   atomic.Bool
	// checked is the cache.UnixTime at which the last check began, and lastSeen
	// that at which one of our questions last came back.
	checked, lastSeen atomic.Int64
}

// SetDomains gives the domains whose queries go to the peer; "" is the root. A loop
// check asks beneath each, since the upstream may send only some of them back.
func (p *Peer) SetDomains(domains []string) { p.loop.domains.Store(&domains) }

// EnableLoopChecks is for a program that listens, and gives each question to [Client.NoteProbe].
func (c *Client) EnableLoopChecks() { c.checksLoops.Store(true) }

// CheckForLoop starts a check, unless there has just been one.
func (c *Client) CheckForLoop(p *Peer) {
	now, last, domains := int64(c.now()), p.loop.checked.Load(), p.loop.domains.Load()
	if !c.checksLoops.Load() || domains == nil || last <= now && now < last+probeInterval {
		return
	}
	if p.loop.checked.CompareAndSwap(last, now) {
		go c.sendProbes(p, *domains) // the caller may hold an exchange's lock
	}
}

func (c *Client) sendProbes(p *Peer, domains []string) {
	out := NewOutbox()
	defer out.Release()
	for _, domain := range domains {
		if k, err := cache.NewKey(probeLabel+"."+rand.Text()+"."+domain, dns.TypeTXT, 0); err == nil {
			c.probes.Store(string(k.Name), p)
			out.attempts = append(out.attempts, &attempt{client: c, owner: probe{}, key: &k, peer: p, link: p.linkFor(k)})
		}
	}
}

// NoteProbe reports whether a name is that of a check under way. If so, the peer
// that sent it back is left out from now on.
func (c *Client) NoteProbe(owner dnswire.Name) bool {
	if !owner.HasPrefix(probeLabel) {
		return false
	}
	value, _ := c.probes.Load(string(owner))
	p, ok := value.(*Peer)
	if !ok {
		return false
	}
	p.loop.lastSeen.Store(int64(c.now()))
	if !p.loop.found.Swap(true) {
		c.log.Error("an upstream forwards back to this resolver, so it is left out until that ends", "upstream", p.Label())
	}
	return true
}

// A probe owns the attempts of loop checks.
type probe struct{}

func (probe) attemptEnded(a *attempt, _ *cache.Answer, err error, _ *Outbox) {
	a.client.probes.Delete(string(a.key.Name))
	state := &a.peer.loop
	if err != nil || state.lastSeen.Load() >= state.checked.Load() {
		return
	}
	if state.found.Swap(false) {
		a.client.log.Info("an upstream no longer forwards back to this resolver", "upstream", a.peer.Label())
	}
}

// skipsForLoop also keeps an upstream that it skips under watch.
func (c *Client) skipsForLoop(p *Peer) bool {
	if !p.loop.found.Load() {
		return false
	}
	c.CheckForLoop(p)
	return true
}
