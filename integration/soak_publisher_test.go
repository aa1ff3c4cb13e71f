//go:build peers && linux

package integration

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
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
	// seen is set once a node has verified its compatible name.
	seen atomic.Bool

	// Of a fixed policy. Without a key, its mail is only pinned.
	fingerprint udf.UDF
	key         *sandbox.OpenPGPKey

	// Of an authority. Each serial has an address and a key of its own, which show the rules that a node used.
	authority authkit.Authority
	mu        sync.Mutex
	revisions []soakRevision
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
		tampered, rotating := pub.draft(tamperedPolicy), pub.draft(rotatingPolicy)
		pub.tamper(tampered)
		rotating.authority = authkit.NewAuthority()
		rotating.label = w.PublishAuthority(rotating.domain, rotating.authority)
		pub.rotate(rotating)
		pub.addToLoad(tampered, rotating, pub.draft(absentPolicy))
	}
	return pub
}

// draft makes a policy that is not served yet.
func (pub *soakPublisher) draft(kind policyKind) *soakPolicy {
	number := int(pub.numbers.Add(1))
	p := &soakPolicy{kind: kind, number: number, domain: soakDomain(number), published: time.Now()}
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

func (pub *soakPublisher) serve(p *soakPolicy) {
	pub.world.Serve(p.domain, p.fingerprint, pub.document(p))
}

func (pub *soakPublisher) withhold(p *soakPolicy) { pub.world.Serve(p.domain, p.fingerprint, nil) }

// tamper serves rules that lead to the imposter.
func (pub *soakPublisher) tamper(p *soakPolicy) {
	pub.world.Serve(p.domain, p.fingerprint, Rules(p.domain, soakRules(p.domain, "2001:db8:bad::1", pub.imposterPin, nil)))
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
