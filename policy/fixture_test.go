package policy_test

import (
	"bytes"
	"encoding/base64"
	"io/fs"
	"net/http"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/udf/name"
)

// A fixture is a world, a state directory and a Checker that can be restarted.
type fixture struct {
	World
	t       *testing.T
	options policy.Options
	limits  policy.TestLimits
	checker *policy.Checker
	skew    atomic.Int64
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	f := &fixture{World: NewWorld(t), t: t}
	upstream := Must(resolver.ParseUpstream(f.DNS.Addr.String()))
	forwarder := Must(resolver.NewForwarder(resolver.ForwarderOptions{Upstreams: []resolver.Upstream{upstream}}))
	f.options = policy.Options{DNS: forwarder, StateDir: filepath.Join(t.TempDir(), "state"), AllowPrivate: true}
	f.restart()
	t.Cleanup(func() { _ = f.checker.Close() })
	return f
}

func (f *fixture) restart() {
	if f.checker != nil {
		NoError(f.t, f.checker.Close())
	}
	f.checker = Must(policy.NewTestChecker(f.options, f.limits, func() time.Time { return time.Now().Add(time.Duration(f.skew.Load())) }))
}

func (f *fixture) advance(d time.Duration) { f.skew.Add(int64(d)) }

func (f *fixture) check(text string) policy.Result { return f.checkFor(policy.OriginDNS, text) }

func (f *fixture) checkFor(origin policy.Origin, text string) policy.Result {
	return f.checker.Check(f.t.Context(), Must(name.Parse(text)), origin)
}

// expect takes a status, with "+best effort" after it if that should be allowed.
func (f *fixture) expect(text, want string, reasonParts ...string) policy.Result {
	f.t.Helper()
	return f.expectFor(policy.OriginDNS, text, want, reasonParts...)
}

func (f *fixture) expectFor(origin policy.Origin, text, want string, reasonParts ...string) policy.Result {
	f.t.Helper()
	result := f.checkFor(origin, text)
	got := string(result.Status)
	if result.BestEffort {
		got += "+best effort"
	}
	Equal(f.t, text+" ("+result.Reason+")", got, want)
	Contains(f.t, result.Reason, reasonParts...)
	return result
}

func (f *fixture) takeDown(domain string) { f.Intercept(domain, http.NotFoundHandler()) }

// files returns the state directory's files whose path from its top matches a pattern.
func (f *fixture) files(pattern string) (paths []string) {
	NoError(f.t, filepath.WalkDir(f.options.StateDir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && Must(filepath.Match(filepath.Join(f.options.StateDir, pattern), path)) {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func newOpenPGPKey(lifetime time.Duration) *openpgp.Entity {
	return Must(openpgp.NewEntity("", "", "alice@example.test", &packet.Config{
		Algorithm: packet.PubKeyAlgoEdDSA, KeyLifetimeSecs: uint32(lifetime.Seconds()),
	}))
}

func publicBytes(key *openpgp.Entity) []byte {
	var data bytes.Buffer
	if err := key.Serialize(&data); err != nil {
		panic(err)
	}
	return data.Bytes()
}

func b64(data []byte) string { return base64.StdEncoding.EncodeToString(data) }
