//go:build peers && linux

package integration

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/udf"
)

// Policies are padded to this size, so that a few hundred fill a node's memory for them.
const soakPolicySize = 16 << 10

// A policyKind is how the publisher treats a policy. It also names a row of the score.
type policyKind string

const (
	// The publisher may withhold or alter a fixed policy once a node has it.
	fixedPolicy policyKind = "fixed policy"
	// The publisher may withhold an authority's rules, or serve older ones.
	rotatingPolicy policyKind = "authority"
	// The publisher has only ever served a forgery.
	tamperedPolicy policyKind = "tampered policy"
	// The publisher has never had it, so best effort is right.
	absentPolicy policyKind = "absent policy"
)

// A soakPolicy is one fingerprint, and what enforcing it looks like.
type soakPolicy struct {
	kind          policyKind
	number        int
	domain, label string
	published     time.Time
	// withheld is when a node may believe that the publisher does not have the document.
	withheld []span

	// Of a fixed policy. Without a key, its mail is only pinned.
	fingerprint udf.UDF
	key         *sandbox.OpenPGPKey

	// Of an authority. Each serial has an address and a key of its own, which show the rules that a node used.
	authority authkit.Authority
	revisions []soakRevision

	// mu guards withheld and revisions.
	mu sync.Mutex
}

type soakRevision struct {
	key    sandbox.OpenPGPKey
	update []byte
}

func (p *soakPolicy) name(mandatory bool) string {
	if mandatory {
		return p.domain + "." + p.label
	}
	return p.label + "." + p.domain
}

// address is what the policy gives its domain. Fixed policies have only serial 1.
func (p *soakPolicy) address(serial int) string {
	return fmt.Sprintf("2001:db8::%x:%x", 1+p.number, serial)
}

// keys returns the OpenPGP key of each serial, from 1.
func (p *soakPolicy) keys() (keys []*sandbox.OpenPGPKey) {
	if p.kind != rotatingPolicy {
		return []*sandbox.OpenPGPKey{p.key}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, revision := range p.revisions {
		keys = append(keys, &revision.key)
	}
	return keys
}

// A soakPublisher writes the files that nginx serves.
type soakPublisher struct {
	world            World
	pin, imposterPin string
	key              sandbox.OpenPGPKey
	numbers          atomic.Int64

	mu       sync.Mutex
	policies map[policyKind][]*soakPolicy
	kept     []*soakPolicy
}

func newSoakPublisher(w World, pin, imposterPin string) *soakPublisher {
	pub := &soakPublisher{world: w, pin: pin, imposterPin: imposterPin, key: Must(sandbox.NewOpenPGPKey("a@d0.test", 0)), policies: map[policyKind][]*soakPolicy{}}
	for range 3 {
		tampered, rotating, absent := pub.draft(tamperedPolicy), pub.draft(rotatingPolicy), pub.draft(absentPolicy)
		pub.tamper(tampered)
		rotating.authority = authkit.NewAuthority()
		rotating.label = w.PublishAuthority(rotating.domain, rotating.authority)
		pub.rotate(rotating)
		pub.withhold(absent)
		pub.addToLoad(tampered, rotating, absent)
	}
	return pub
}

// draft makes a policy that is not served yet.
func (pub *soakPublisher) draft(kind policyKind) *soakPolicy { return pub.draftAt(kind, soakDomain) }

func (pub *soakPublisher) draftAt(kind policyKind, domainOf func(number int) string) *soakPolicy {
	number := int(pub.numbers.Add(1))
	p := &soakPolicy{kind: kind, number: number, domain: domainOf(number), published: time.Now()}
	if number%3 == 0 {
		p.key = &pub.key
	}
	p.fingerprint = sandbox.Fingerprint(RulesType, pub.document(p))
	p.label = sandbox.Label(p.fingerprint)
	return p
}

func soakRules(domain, address, pin string, key *sandbox.OpenPGPKey) string {
	rules := fmt.Sprintf(`"dns": {"records": ["%s. 2 AAAA %s"]}, "tls": {"pins": [%q]}`, domain, address, pin)
	if key != nil {
		rules += fmt.Sprintf(`, "mail": {"encrypt": "required", "recipients": {"*": {"openpgp": %q}}}`, base64.StdEncoding.EncodeToString(key.Public()))
	}
	return rules
}

func (pub *soakPublisher) document(p *soakPolicy) []byte {
	return Rules(p.domain, fmt.Sprintf(`%s, "nonce": "%*d"`, soakRules(p.domain, p.address(1), pub.pin, p.key), soakPolicySize, p.number))
}

// write replaces a policy's file in one step, since an empty file would withhold it.
func (pub *soakPublisher) write(p *soakPolicy, content []byte) {
	file := publishedFile(pub.world, p.domain, p.fingerprint)
	Must(0, errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file+".new", content, 0o600), os.Rename(file+".new", file)))
}

func (pub *soakPublisher) serve(p *soakPolicy) {
	pub.write(p, pub.document(p))
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.withheld) - 1; last >= 0 && p.withheld[last].to.Equal(never) {
		p.withheld[last].to = time.Now().Add(failureLifetime)
	}
}

// withhold has nginx say 404, or serve an empty file or an HTML page.
func (pub *soakPublisher) withhold(p *soakPolicy) {
	p.mu.Lock()
	p.withheld = append(p.withheld, span{time.Now(), never})
	p.mu.Unlock()
	switch p.number % 4 {
	case 0:
		pub.write(p, nil)
	case 1:
		pub.write(p, []byte("<!DOCTYPE html><title>Welcome</title>"))
	default:
		Must(0, os.RemoveAll(publishedFile(pub.world, p.domain, p.fingerprint)))
	}
}

// tamper serves rules that lead to the imposter.
func (pub *soakPublisher) tamper(p *soakPolicy) {
	pub.write(p, Rules(p.domain, soakRules(p.domain, "2001:db8:bad::1", pub.imposterPin, nil)))
}

// rotate signs and serves an authority's next rules, and returns their serial.
func (pub *soakPublisher) rotate(p *soakPolicy) (serial int) {
	p.mu.Lock()
	serial, key := len(p.revisions)+1, Must(sandbox.NewOpenPGPKey("a@"+p.domain, 0))
	rules := NumberedRules(p.domain, serial, 24*time.Hour, soakRules(p.domain, p.address(serial), pub.pin, &key))
	p.revisions = append(p.revisions, soakRevision{key, p.authority.Sign(rules, 0, 1)})
	p.mu.Unlock()
	pub.serveSerial(p, serial)
	return serial
}

// serveSerial serves an empty file for serial 0.
func (pub *soakPublisher) serveSerial(p *soakPolicy, serial int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var update []byte
	if serial > 0 {
		update = p.revisions[serial-1].update
	}
	pub.world.PublishUpdate(p.domain, p.authority, update)
}

// addToLoad lets the load use policies.
func (pub *soakPublisher) addToLoad(policies ...*soakPolicy) {
	pub.mu.Lock()
	defer pub.mu.Unlock()
	for _, p := range policies {
		pub.policies[p.kind] = append(pub.policies[p.kind], p)
	}
}

// keepFromLoad keeps a policy out of the load, so that its one record must last through a fault by itself.
func (pub *soakPublisher) keepFromLoad(p *soakPolicy) {
	pub.mu.Lock()
	defer pub.mu.Unlock()
	pub.kept = append(pub.kept, p)
}

func (pub *soakPublisher) takeKept() (policies []*soakPolicy) {
	pub.mu.Lock()
	defer pub.mu.Unlock()
	policies, pub.kept = pub.kept, nil
	return policies
}

func (pub *soakPublisher) all(kind policyKind) []*soakPolicy {
	pub.mu.Lock()
	defer pub.mu.Unlock()
	return slices.Clip(pub.policies[kind])
}

// pick favours the newest, which are those that the last fault could have harmed.
func (pub *soakPublisher) pick(random *rand.Rand, kind policyKind) *soakPolicy {
	const newest = 16
	from := pub.all(kind)
	if random.IntN(4) > 0 {
		from = from[max(0, len(from)-newest):]
	}
	return from[random.IntN(len(from))]
}
