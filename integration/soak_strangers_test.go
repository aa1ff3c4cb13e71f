//go:build peers && linux

package integration

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

const (
	// Enough sites, at 8 places each, to hold every place of an origin.
	strangersSites = 10
	// Postfix takes mail for this domain from anyone, and discards it.
	discardDomain = "discard.test"
)

// A silentHost takes connections and says nothing. Each stranger has one, for all its silent domains.
type silentHost struct {
	owner string
	port  int
}

var dnsClientsHost, sendersHost = silentHost{"dns", 8001}, silentHost{"mail", 8002}

// soakStrangers is the state of the hostile DNS client and the hostile sender.
type soakStrangers struct {
	seeds *rand.Rand
	// known has the names with authorities that the first node was shown at the start.
	known []string
	// askingAhead has the DNS client ask for each new name just before mail uses it.
	askingAhead atomic.Bool
	// queriesPastLimit counts the answers that name one of our limits.
	queriesPastLimit atomic.Int64
}

func strangersDomain(i int) string { return fmt.Sprintf("stranger%d.test", i%strangersSites) }

func (h silentHost) domain(i int) string {
	return fmt.Sprintf("silent%d-%s.test", i%strangersSites, h.owner)
}

func (r *soakRig) addStrangersDomains() {
	r.world.Host("silent.test", "A 127.0.0.1")
	for i := range strangersSites {
		NoError(r.t, r.world.AddDomain(strangersDomain(i)))
		for _, h := range []silentHost{dnsClientsHost, sendersHost} {
			NoError(r.t, r.world.Zone.Add(fmt.Sprintf("*.%s. SRV 0 0 %d silent.test.", h.domain(i), h.port)))
		}
	}
}

// listen holds every connection until the workload stops.
func (h silentHost) listen(w *workload) {
	listener := Must(net.Listen("tcp", fmt.Sprint("127.0.0.1:", h.port)))
	context.AfterFunc(w.ctx, func() { _ = listener.Close() })
	w.running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			w.running.Go(func() {
				defer closeWith(w.ctx, conn)()
				_, _ = io.Copy(io.Discard, conn) // until either side gives up
			})
		}
	})
}

// drawAuthorities gives new ones only to the second node. The first, whose memory
// must stay flat, would have room for minutes of them.
func (r *soakRig) drawAuthorities(n *soakNode, random *rand.Rand) (name string) {
	if n == r.nodes[0] {
		return r.strangers.known[random.IntN(len(r.strangers.known))]
	}
	return publishAuthorities(r.world, labelsThatFit, strangersDomain(random.Int()))
}

// warmUpStrangers has the first node keep all that it may for strangers: their authorities,
// what the runtime holds after a crowd of waiting checks, and the fetches that have failed.
func (r *soakRig) warmUpStrangers() {
	a := r.nodes[0]
	show := func(name string) {
		askAsStranger(r.t.Context(), a.addr(dnsPort), name)
		NoError(r.t, sendAsStranger(r.t.Context(), a.addr(smtpPort), discardDomain, name))
	}
	for i := range 4 {
		r.strangers.known = append(r.strangers.known, publishAuthorities(r.world, labelsThatFit, strangersDomain(i)))
		show(r.strangers.known[i])
	}

	stopDNSClient, stopSender := r.startHostileDNSClient(), r.startHostileSender()
	time.Sleep(3 * time.Second)
	stopDNSClient()
	stopSender()

	// One episode cannot cause enough failures to matter, and filling up takes 20 s at an origin's rate.
	const rememberedFailures, fetchesPerSecond = 1024, 50
	if *soakDuration > 0 {
		for i := range rememberedFailures / labelsThatFit {
			time.Sleep(labelsThatFit * time.Second / fetchesPerSecond)
			show(madeUpName(labelsThatFit, strangersDomain(i)))
		}
	}
}

// startHostileDNSClient tries to use up, at each node, all that a fetch needs. It does not
// stop before it has met a limit, which also shows that fetchLimit knows today's words.
func (r *soakRig) startHostileDNSClient() (stop func()) {
	w := newWorkload(r.t.Context(), r.strangers.seeds)
	dnsClientsHost.listen(w)
	for _, n := range r.nodes {
		flood := func(perSecond int, draw func(*rand.Rand) string) {
			w.repeat(perSecond, 2*perSecond, func(random *rand.Rand) {
				if fetchLimit.MatchString(askAsStranger(w.ctx, n.addr(dnsPort), draw(random))) {
					r.strangers.queriesPastLimit.Add(1)
				}
			})
		}
		flood(80, func(random *rand.Rand) string { return madeUpName(1, dnsClientsHost.domain(random.Int())) })
		flood(40, func(*rand.Rand) string { return madeUpName(1, limitedDomain(n.index)) })
		flood(20, func(random *rand.Rand) string { return madeUpName(1, soakDomain(random.Int())) })
		flood(2, func(random *rand.Rand) string { return r.drawAuthorities(n, random) })
	}
	r.strangers.askingAhead.Store(true)
	return func() {
		defer w.stop()
		defer r.strangers.askingAhead.Store(false)
		r.retry("the hostile DNS client has met a limit", func() bool { return r.strangers.queriesPastLimit.Load() > 0 })
	}
}

// startHostileSender does the same with From addresses. It leaves most of Postfix's 100 sessions to others.
func (r *soakRig) startHostileSender() (stop func()) {
	w := newWorkload(r.t.Context(), r.strangers.seeds)
	sendersHost.listen(w)
	for _, n := range r.nodes {
		var site atomic.Int64
		flood := func(perSecond, atOnce int, draw func(*rand.Rand) string) {
			w.repeat(perSecond, atOnce, func(random *rand.Rand) {
				_ = sendAsStranger(w.ctx, n.addr(smtpPort), discardDomain, draw(random)) // it is owed nothing
			})
		}
		// Each label is sought at each of eight domains.
		flood(20, strangersSites, func(*rand.Rand) string {
			return madeUpName(labelsThatFit-1, "a.b.c.d.e.f.g."+sendersHost.domain(int(site.Add(1))))
		})
		flood(12, 3, func(*rand.Rand) string { return madeUpName(labelsThatFit, strangersDomain(0)) })
		flood(8, 3, func(*rand.Rand) string { return madeUpName(labelsThatFit, limitedDomain(n.index)) })
		flood(2, 2, func(random *rand.Rand) string { return r.drawAuthorities(n, random) })
	}
	return func() {
		defer w.stop()
		r.retry("the hostile sender has met a limit", func() bool { return r.sendersPastLimit() > 0 })
	}
}

func (r *soakRig) sendersPastLimit() (count int) {
	for _, n := range r.nodes {
		for line := range strings.Lines(n.log()) {
			if strings.Contains(line, `"msg":"strong sender`) && fetchLimit.MatchString(line) {
				count++
			}
		}
	}
	return count
}
