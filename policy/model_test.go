package policy_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// The model test plays random events against one Checker, and holds each check
// of outgoing mail and the operator to two rules:
//
//   - only absence gives best effort, and only confirmed rules a refusal;
//   - whatever strangers do, the outcome depends on the publisher alone.
func TestTheCheckerFollowsItsModel(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m := newModel(t, seed)
			events := []func(){
				m.changePublisher, m.changePublisher, m.publishRules, m.meetNewSite, m.letTimePass, m.restart,
				m.flood, m.occupyPlaces, m.checkForStranger, m.checkForStranger, m.checkTrusted, m.checkTrusted, m.checkTrusted, m.checkTrusted,
			}
			for range 120 {
				events[m.random.IntN(len(events))]()
			}
		})
	}
}

// A behaviour is how a publisher answers.
type behaviour string

const (
	honest      behaviour = "honest"
	withholding behaviour = "withholding"
	replaying   behaviour = "replaying serial 1"
)

var faults = map[behaviour]http.Handler{
	withholding:     http.NotFoundHandler(),
	"overloaded":    replying(http.StatusServiceUnavailable, ""),
	"rate limiting": replying(http.StatusTooManyRequests, "30"),
	"broken":        replying(http.StatusInternalServerError, ""),
	"resetting":     resetting,
}

var behaviours = []behaviour{honest, honest, honest, honest, withholding, replaying, "overloaded", "rate limiting", "broken", "resetting"}

// A modelSite is an honest domain with an authority. Serial N has keys for the users 1 to N.
type modelSite struct {
	authkit.Authority
	domain    string
	strong    name.Name
	behaviour behaviour
	published uint64
	// due means that the rules were published at least a refresh period ago.
	due bool
	// seen is set once any origin has had the document.
	seen bool
	// used is the highest serial that mail or the operator has been given.
	used uint64
}

type model struct {
	*fixture
	random *rand.Rand
	sites  []*modelSite
	key    string
	// The end of history is shown when a rule is broken.
	history []string
	// strangersChecks are left waiting while other events go on.
	strangersChecks sync.WaitGroup
	releaseSilent   func()
}

// modelSites fit mail's allowance, which is as small as the strangers'.
const modelSites = 8

func newModel(t *testing.T, seed uint64) *model {
	m := &model{fixture: newFixture(t), random: rand.New(rand.NewPCG(seed, 12)), key: b64(publicBytes(newOpenPGPKey(0))), releaseSilent: func() {}}
	m.limits = policy.TestLimits{
		Origins:       []policy.Origin{policy.OriginDNS, policy.OriginIncoming, policy.OriginMail},
		DiskDocuments: modelSites / 4, MemoryBytes: 32 << 10, Fetches: 2, QueueTime: 100 * time.Millisecond, Rate: 1000, SiteRate: 1000,
		RefreshWait: time.Minute, RetryDelay: time.Millisecond,
	}
	m.fixture.restart()
	t.Cleanup(m.endStrangersChecks)
	m.addSite()
	return m
}

func (m *model) note(format string, args ...any) {
	m.history = append(m.history, fmt.Sprintf(format, args...))
}

func (m *model) require(holds bool, rule string) {
	m.t.Helper()
	if !holds {
		m.t.Fatalf("%s, after:\n%s", rule, strings.Join(m.history[max(0, len(m.history)-25):], "\n"))
	}
}

// anySite favours the newest, which is the least likely to have been seen.
func (m *model) anySite() *modelSite {
	return m.sites[min(m.random.IntN(2*len(m.sites)), len(m.sites)-1)]
}

func (m *model) anyStranger() policy.Origin { return strangers[m.random.IntN(len(strangers))] }

func (m *model) addSite() {
	if len(m.sites) == modelSites {
		return
	}
	s := &modelSite{Authority: authkit.NewAuthority(), domain: fmt.Sprintf("site%d.test", len(m.sites)), published: 1, due: true}
	s.strong = Must(name.Parse(m.PublishAuthority(s.domain, s.Authority) + "." + s.domain))
	m.sites = append(m.sites, s)
	m.behave(s, behaviours[m.random.IntN(len(behaviours))])
}

func (m *model) behave(s *modelSite, b behaviour) {
	m.note("%s has published serial %d, and is %s", s.domain, s.published, b)
	s.behaviour = b
	served := s.published
	if b == replaying {
		served = 1
	}
	var recipients []string
	for user := range served {
		recipients = append(recipients, fmt.Sprintf(`"user%d": {"openpgp": %q}`, user+1, m.key))
	}
	rules := Rules(s.domain, fmt.Sprintf(`"serial": %d, "not_after": "2999-01-01T00:00:00Z", "mail": {"encrypt": "required", "recipients": {%s}}`, served, strings.Join(recipients, ",")))
	m.PublishUpdate(s.domain, s.Authority, s.Sign(rules, 0, 1))
	m.Intercept(s.domain, faults[b])
}

// changePublisher lets time pass too, so that no origin still remembers how it answered before.
func (m *model) changePublisher() {
	m.endStrangersChecks()
	m.behave(m.anySite(), behaviours[m.random.IntN(len(behaviours))])
	m.letTimePass()
}

func (m *model) publishRules() {
	s := m.anySite()
	m.endStrangersChecks()
	whileInUse := m.random.IntN(2) == 0
	if whileInUse {
		m.checkAs(policy.OriginMail, s)
	}
	s.published, s.due = s.published+1, false
	m.behave(s, s.behaviour)
	if whileInUse {
		m.checkAs(policy.OriginMail, s)
	}
}

func (m *model) meetNewSite() {
	m.addSite()
	meetings := []func(*modelSite){m.occupyPlacesFor, m.holdStrangersFetch, m.holdStrangersFetch, func(*modelSite) {}}
	meetings[m.random.IntN(len(meetings))](m.sites[len(m.sites)-1])
}

// holdStrangersFetch has mail need a name while a stranger's fetch for it hangs.
func (m *model) holdStrangersFetch(s *modelSite) {
	m.restart() // so that the stranger has a place, and remembers no earlier fetch
	stranger := m.anyStranger()
	m.note("%s's fetch from %s hangs", stranger, s.domain)
	arrived := make(chan struct{})
	markArrival := sync.OnceFunc(func() { close(arrived) })
	m.Intercept(s.domain, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		markArrival()
		<-r.Context().Done()
	}))
	ctx, giveUp := context.WithCancel(m.t.Context())
	m.strangersChecks.Go(func() { m.checker.Check(ctx, s.strong, stranger) })
	<-arrived
	m.Intercept(s.domain, faults[s.behaviour])
	m.checkAs(policy.OriginMail, s)
	giveUp()
	m.restart()
}

func (m *model) letTimePass() {
	m.note("a minute passes")
	m.advance(policy.DefaultRefresh)
	for _, s := range m.sites {
		s.due = true
	}
}

func (m *model) restart() {
	m.endStrangersChecks()
	m.note("restart")
	m.fixture.restart()
}

func (m *model) endStrangersChecks() {
	m.releaseSilent()
	m.strangersChecks.Wait()
}

// flood has a stranger bring more made-up authorities than its allowance holds.
func (m *model) flood() {
	m.restart() // which ends the fetches that hold its places
	stranger := m.anyStranger()
	m.note("%s floods", stranger)
	for n := range modelSites + 1 {
		result := m.checkFor(stranger, rotation{fixture: m.fixture}.stranger(fmt.Sprintf("flood%d.test", n), 0))
		m.require(result.Status == policy.Verified, "an allowance has stayed full: "+result.Reason)
	}
}

func (m *model) occupyPlaces() { m.occupyPlacesFor(m.anySite()) }

// occupyPlacesFor fills a stranger's places with a silent host, and leaves it waiting for an honest name, which mail then needs.
func (m *model) occupyPlacesFor(s *modelSite) {
	m.endStrangersChecks()
	stranger := m.anyStranger()
	m.note("%s fills its places, and asks for %s", stranger, s.domain)
	NoError(m.t, m.AddDomain("silent.test"))
	m.releaseSilent = m.stall("silent.test", nil)
	before := m.Requests("silent.test")
	for range 2 {
		silent := nthName(m.random.Int(), "silent.test")
		m.strangersChecks.Go(func() { m.checker.Check(m.t.Context(), silent, stranger) })
	}
	// A check that its own origin refuses never gets there.
	for deadline := time.Now().Add(time.Second); m.Requests("silent.test") < before+2 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	m.strangersChecks.Go(func() { m.checker.Check(m.t.Context(), s.strong, stranger) })
	time.Sleep(5 * time.Millisecond) // which only makes the overlap likely
	m.checkAs(policy.OriginMail, s)
}

func (m *model) checkForStranger() {
	stranger, s := m.anyStranger(), m.anySite()
	m.judgeBestEffort(s, stranger, m.checker.Check(m.t.Context(), s.strong, stranger))
}

func (m *model) judgeBestEffort(s *modelSite, origin policy.Origin, result policy.Result) {
	m.note("%s checks %s: %s, serial %d (%s)", origin, s.domain, result.Status, serialOf(result), result.Reason)
	m.require(!result.BestEffort || s.behaviour == withholding, "best effort, though the policy was not withheld")
	m.require(!result.BestEffort || !s.seen, "best effort, though the policy has been seen")
	s.seen = s.seen || result.Findings[0].Document != nil
}

func (m *model) checkTrusted() {
	m.checkAs([]policy.Origin{policy.OriginMail, policy.OriginMail, policy.OriginOperator}[m.random.IntN(3)], m.anySite())
}

func (m *model) checkAs(origin policy.Origin, s *modelSite) {
	result := m.checker.Check(m.t.Context(), s.strong, origin)
	m.judgeBestEffort(s, origin, result)
	if s.behaviour == honest {
		m.require(result.Status == policy.Verified, "an honest publisher's name does not verify")
		m.require(!s.due || serialOf(result) == s.published, "withdrawn rules are still in force")
	}
	if result.Status != policy.Verified {
		m.require(result.MailPlan("user1").Action != policy.MailRefuse, "a failure to fetch gives a refusal")
		return
	}
	m.require(serialOf(result) >= s.used, "the rules have rolled back")
	s.used = serialOf(result)

	// This is what the agent does for the newest user, and for one who has no key.
	for _, user := range []uint64{s.published, s.published + 1} {
		action := result.MailPlan(fmt.Sprint("user", user)).Action
		if action == policy.MailRefuse {
			action = m.checker.Confirm(m.t.Context(), s.strong, origin).MailPlan(fmt.Sprint("user", user)).Action
		}
		// Until it has seen a later serial, no one can tell a replay from the truth.
		mayRefuse := s.behaviour == honest && user > s.published || s.behaviour == replaying && s.used == 1
		m.require(action != policy.MailRefuse || mayRefuse, "a refusal under rules that were not confirmed")
		m.require(action != policy.MailDefer || s.behaviour != honest, "a deferral though the publisher is honest")
	}
}
