package resolver

import (
	"bytes"
	"crypto/rand"
	"sync/atomic"

	"github.com/miekg/dns"
)

// A loop is found by asking an upstream for a name that nobody else knows, and
// seeing that question arrive. Each upstream is checked when it is first used by
// a Server, after a timeout, and while it is left out for looping.

const (
	// Not under .invalid or .test, which many resolvers answer themselves.
	probeLabel = "sin-loop-check"
	// Seconds between two checks of one upstream.
	probeInterval = 5
)

type loopState struct {
	found atomic.Bool
	// checked is the unixTime at which the last check began, and lastSeen that at
	// which one of our questions last came back.
	checked, lastSeen atomic.Int64
}

// A probe owns the attempt of one check.
type probe struct{ peer *peer }

func (f *Forwarder) checkForLoop(p *peer) {
	now, last := int64(f.now()), p.loop.checked.Load()
	if !f.hasServer.Load() || last <= now && now < last+probeInterval || !p.loop.checked.CompareAndSwap(last, now) {
		return
	}
	go func() { // the caller may hold a flight's lock
		b := newBatch()
		defer b.release()
		for _, domain := range f.routing.Load().domainsOf(p) {
			if k, err := newKey(probeLabel+"."+rand.Text()+"."+domain, dns.TypeTXT, 0); err == nil {
				check := &probe{peer: p}
				f.probes.Store(string(k.name()), check)
				b.attempts = append(b.attempts, &attempt{forwarder: f, owner: check, key: k, peer: p})
			}
		}
	}()
}

func (f *Forwarder) isOwnProbe(k key) bool {
	if !bytes.HasPrefix(k[1:], []byte(probeLabel)) {
		return false
	}
	value, _ := f.probes.Load(string(k.name()))
	check, ok := value.(*probe)
	if !ok {
		return false
	}
	check.peer.loop.lastSeen.Store(int64(f.now()))
	if !check.peer.loop.found.Swap(true) {
		f.log.Error("an upstream forwards back to this resolver, so it is left out until that ends", "upstream", check.peer.Label())
	}
	return true
}

func (c *probe) settle(a *attempt, _ *answer, err error, _ *batch) {
	f, state := a.forwarder, &c.peer.loop
	f.probes.Delete(string(a.key.name()))
	if err == nil && state.lastSeen.Load() < state.checked.Load() && state.found.Swap(false) {
		f.log.Info("an upstream no longer forwards back to this resolver", "upstream", c.peer.Label())
	}
}

// skipsForLoop also keeps an upstream that it skips under watch.
func (f *Forwarder) skipsForLoop(p *peer) bool {
	if !p.loop.found.Load() {
		return false
	}
	f.checkForLoop(p)
	return true
}
