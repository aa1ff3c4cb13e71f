//go:build peers && linux

package integration

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// How long a fetch may take, and its failure then be remembered.
const failureLifetime = (8 + 15) * time.Second

// A fault has a target, which can have only one at a time.
type fault struct{ target, what string }

func (f fault) String() string { return f.target + " " + f.what }

// An injector begins a fault, and returns what ends it.
type injector func() (end func())

func (r *soakRig) faults() map[fault]injector {
	a, b := r.nodes[0], r.nodes[1]
	faults := map[fault]injector{
		{"MX", "stopped"}: func() func() { r.mx.stop(); return r.mx.start },
		{"MX", "slowed"}:  func() func() { r.mx.slow.Store(true); return func() { r.mx.slow.Store(false) } },

		{"Redis", "slowed"}:   recordingSpans(&r.history.redisLagging, r.slowRedis),
		{"Redis", "frozen"}:   recordingSpans(&r.history.redisLagging, r.freezeRedis),
		{"Redis", "emptied"}:  func() func() { return r.stopRedis(false) },
		{"Redis", "set back"}: func() func() { return r.stopRedis(true) },

		{"DNS client", "hostile"}: r.startHostileDNSClient,
		{"sender", "hostile"}:     r.startHostileSender,

		{"a", "reloaded"}:  func() func() { a.reload(); return a.reload },
		{"b", "reloaded"}:  func() func() { b.reload(); return b.reload },
		{"b", "killed"}:    func() func() { b.kill(); return b.startAgain },
		{"b", "restarted"}: func() func() { Equal(r.t, "exit status", b.stop(syscall.SIGTERM), 0); return b.startAgain },
	}
	for name, server := range map[string]struct {
		*process
		addr string
	}{"NSD": {r.nsd, nsdAddr}, "Unbound": {r.unbound, unboundAddr}, "publisher": {r.web, "127.0.0.1:443"}} {
		stop := func() func() { server.kill(); return func() { server.restart().awaitPort(server.addr) } }
		for what, inject := range map[string]injector{"stopped": stop, "slowed": server.slowDown, "frozen": server.freeze} {
			faults[fault{name, what}] = inject
		}
	}
	for _, what := range webFaults {
		faults[fault{"publisher", what}] = func() func() { return r.beginWebFault(what) }
	}
	for _, n := range r.nodes {
		for what, harm := range map[string]func(){"full": n.fillDisk, "read-only": n.makeDiskReadOnly} {
			faults[fault{n.name + "'s disk", what}] = recordingSpans(&r.history.unwritable[n.index], func() func() { harm(); return n.restoreDisk })
		}
	}
	return faults
}

// recordingSpans adds to spans all the time that a fault may have lasted.
func recordingSpans(spans *[]span, inject injector) injector {
	return func() func() {
		began, end := time.Now(), inject()
		return func() {
			end()
			*spans = append(*spans, span{began, time.Now()})
		}
	}
}

func (p *process) signalAll(signal syscall.Signal) { _ = syscall.Kill(-p.cmd.Process.Pid, signal) }

// freeze leaves a server's sockets open and silent, like a host that drops packets.
func (p *process) freeze() (thaw func()) {
	p.signalAll(syscall.SIGSTOP)
	p.await("it is frozen", func() bool {
		return strings.Contains(string(Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid)))), "T (stopped)")
	})
	return func() { p.signalAll(syscall.SIGCONT) }
}

// slowDown lets a server run only now and then, so that its replies come on both sides of every short timeout.
func (p *process) slowDown() (end func()) {
	ending, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		defer p.signalAll(syscall.SIGCONT)
		for turn := 0; ; turn++ {
			p.signalAll(syscall.SIGSTOP)
			select {
			case <-ending:
				return
			case <-time.After([]time.Duration{300, 1200, 600}[turn%3] * time.Millisecond):
			}
			p.signalAll(syscall.SIGCONT)
			time.Sleep(20 * time.Millisecond)
		}
	}()
	return func() { close(ending); <-ended }
}
