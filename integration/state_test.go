//go:build peers && linux

package integration

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

// publishMany gives each of count domains a large policy that fixes its address.
func publishMany(w World, count int) (names []string) {
	for i := range count {
		domain := fmt.Sprintf("d%d.test", i)
		label := w.PublishRules(domain, fmt.Sprintf(`"nonce": "%100000d", "dns": {"records": ["%s. A 127.0.0.10"]}`, i, domain))
		names = append(names, label+"."+domain+".")
		_ = w.Zone.Add(names[i] + " A 127.0.0.66")
	}
	return names
}

func TestKill9LosesNoPolicyThatWasAnsweredFor(t *testing.T) {
	const rounds, perRound = 8, 25
	w, state, random := newWorld(t), t.TempDir(), rand.New(rand.NewPCG(6, 6))
	names := publishMany(w, rounds*perRound)
	startNSD(t, w.Zone.Text())
	nginx := startNginx(t, w.WebRoot, "")

	var answered []string
	for round := range rounds {
		sin := startSin(t, state, "--allow-private")
		replies := make(chan string, perRound)
		var asking sync.WaitGroup
		for _, owner := range names[round*perRound:][:perRound] {
			asking.Go(func() {
				client := dns.Client{Timeout: time.Second}
				if reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(owner, dns.TypeA), sinAddr); err == nil && len(reply.Answer) > 0 {
					replies <- owner
				}
			})
		}
		go func() { asking.Wait(); close(replies) }()
		survive := 1 + random.IntN(perRound/2)
		for owner := range replies {
			answered = append(answered, owner)
			if survive--; survive == 0 {
				sin.kill() // while the others are being written
			}
		}
		sin.kill()
	}
	Equal(t, "some were answered", len(answered) >= rounds, true)

	nginx.kill()
	sin := startSin(t, state, "--allow-private")
	for _, owner := range answered {
		Equal(t, owner, outcome(dig(t, owner)), "NOERROR ad 127.0.0.10")
	}
	for _, owner := range names {
		Must(dns.Exchange(new(dns.Msg).SetQuestion(owner, dns.TypeA), sinAddr))
	}
	Lacks(t, sin.log(), "damaged")
}

func TestRootsCommandLineAndAnUnprivilegedDaemonShareTheState(t *testing.T) {
	const nobody = 65534
	w, state := newWorld(t), t.TempDir()
	NoError(t, os.Chmod(filepath.Dir(state), 0o755))
	NoError(t, os.Chown(state, nobody, nobody))
	strong := publishMany(w, 1)[0]
	startNSD(t, w.Zone.Text())
	start(t, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", sinBinary, "serve", "--upstream", nsdAddr, "--state", state).awaitLog("serving DNS")
	Equal(t, "while the guard keeps it from the publisher", outcome(dig(t, strong)), "SERVFAIL")

	startNginx(t, w.WebRoot, "")
	run(t, sinBinary, "lookup", "--upstream", nsdAddr, "--state", state, "--allow-private", strong)
	Equal(t, "after the operator has fetched it", outcome(dig(t, strong)), "NOERROR ad 127.0.0.10")
	NoError(t, filepath.WalkDir(state, func(path string, entry fs.DirEntry, err error) error {
		stat, _ := Must(entry.Info()).Sys().(*syscall.Stat_t)
		Equal(t, "owner of "+path, stat.Uid, nobody)
		return err
	}))
}

func TestAFullOrReadOnlyDiskNeverReopensBestEffort(t *testing.T) {
	w, state := newWorld(t), t.TempDir()
	NoError(t, syscall.Mount("tmpfs", state, "tmpfs", 0, "size=160k"))
	t.Cleanup(func() { NoError(t, syscall.Unmount(state, 0)) })
	names := publishMany(w, 3)
	startNSD(t, w.Zone.Text())
	nginx, sin := startNginx(t, w.WebRoot, ""), startSin(t, state, "--allow-private")
	const verified = "NOERROR ad 127.0.0.10"
	Equal(t, "with room", outcome(dig(t, names[0])), verified)
	Equal(t, "with no room", outcome(dig(t, names[1])), verified)
	NoError(t, syscall.Mount("", state, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	Equal(t, "read-only", outcome(dig(t, names[2])), "SERVFAIL")
	Equal(t, "errors logged", strings.Contains(sin.log(), "no space left") && strings.Contains(sin.log(), "read-only"), true)

	sin.kill()
	nginx.kill()
	startSin(t, state, "--allow-private")
	Equal(t, "stored whole", outcome(dig(t, names[0])), verified)
	Equal(t, "seen but not stored", outcome(dig(t, names[1])), "SERVFAIL")
}
