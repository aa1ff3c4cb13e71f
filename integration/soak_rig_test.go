//go:build peers && linux

package integration

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

const (
	soakTLSAddr = "127.0.0.1:853"
	// Policies are spread over this many domains, and plain names over this many addresses.
	soakDomains, soakHosts = 32, 200
	// What the zone says of every compatible name, and so what best effort gets.
	uncheckedIP, uncheckedText = "2001:db8::bad", `"unchecked"`
)

// A soakRig is all that runs in a soak, and the record of what it has done.
type soakRig struct {
	t                        *testing.T
	world                    World
	nsd, unbound, web, redis *process
	redisDir, upstreamCA     string
	webFaultDir              string
	redisIsSlow              atomic.Bool
	// Only the first node runs through every fault.
	nodes   [2]*soakNode
	postfix *postfix
	// Policies pin mx. The imposters take any mail, one with its own key and one in clear.
	mx        *soakMX
	imposters []MailHost
	home      MailHost

	strangers   soakStrangers
	publisher   *soakPublisher
	history     *soakHistory
	submissions *submissions
	score       *soakScore
	withholding sync.WaitGroup
	recoveries  []time.Duration
}

func newSoakRig(t *testing.T) *soakRig {
	r := &soakRig{t: t, world: newWorld(t), history: newSoakHistory(), submissions: &submissions{}, score: newSoakScore()}
	r.mx = startSoakMX(t, r.world)
	r.imposters = []MailHost{r.world.StartMailHost("mx.bare.test", "127.0.1.2", 25, NoSTARTTLS), r.world.StartMailHost("mx.wrong.test", "127.0.1.3", 25)}
	r.home = r.world.StartMailHost("mx.home.test", "127.0.1.4", 25)
	r.fillZone()
	r.publisher = newSoakPublisher(r.world, r.mx.identity.Pin(), r.imposters[1].Pin())
	r.startRedis()
	r.startUpstreams()
	r.startWeb()
	for i := range r.nodes {
		r.nodes[i] = startSoakNode(t, i, r.upstreamCA)
	}
	r.startPostfix()
	return r
}

func soakDomain(i int) string { return fmt.Sprintf("d%d.test", i%soakDomains) }
func soakHostIP(i int) string { return fmt.Sprintf("127.0.2.%d", i) }

// longText needs TCP, both from the upstream and to the client.
var longText = strings.TrimSpace(strings.Repeat(`"`+strings.Repeat("x", 250)+`" `, 8))

func (r *soakRig) fillZone() {
	r.world.Host("home.test", "2 MX 10 mx.home.test.")
	r.world.Host("long.test", "2 TXT "+longText)
	for i := range soakHosts {
		// Some expire during every fault, and are served stale.
		NoError(r.t, r.world.Zone.Add(fmt.Sprintf("h%d.test. %d A %s", i, 1+i, soakHostIP(i)), fmt.Sprintf("*.h%d.test. A %s", i, soakHostIP(i))))
	}
	r.addStrangersDomains()
	domains := []string{limitedDomain(0), limitedDomain(1)}
	for i := range soakDomains {
		domains = append(domains, soakDomain(i))
	}
	for _, domain := range domains {
		NoError(r.t, r.world.AddDomain(domain))
		// Anything less than the policy would deliver to one of the first two.
		r.world.Host(domain, "5 MX 1 mx.bare.test.", "5 MX 2 mx.wrong.test.", "5 MX 3 mx.right.test.", "5 AAAA "+uncheckedIP, "5 TXT "+domain)
		NoError(r.t, r.world.Zone.Add("*."+domain+". AAAA "+uncheckedIP, "*."+domain+". TXT "+uncheckedText, "*."+domain+". MX 1 mx.bare.test."))
	}
}

// startUpstreams gives each its own copy of the zone, so that one can fail without the other.
func (r *soakRig) startUpstreams() {
	zone, c := r.world.Zone.Text(), newCredentials(r.t)
	r.nsd, r.upstreamCA = startNSD(r.t, zone), c.ca
	r.unbound = startUnbound(r.t, "interface: "+strings.Replace(soakTLSAddr, ":", "@", 1), "tls-service-pem: "+c.certificate, "tls-service-key: "+c.key,
		"incoming-num-tcp: 100", "auth-zone:", `name: "."`, "zonefile: "+writeFile(r.t, r.t.TempDir(), "zone", "%s", zone))
}

// startPostfix gives each node a port 25 with its milter, and the recipients that begin with its name.
func (r *soakRig) startPostfix() {
	r.postfix = configurePostfix(r.t, "minimal_backoff_time = 1s", "maximal_backoff_time = 2s", "queue_run_delay = 1s", "transport_retry_time = 1s",
		"in_flow_delay = 0", "smtpd_peername_lookup = no", "mynetworks = 127.0.0.0/24", "relay_domains = "+discardDomain)
	second := r.nodes[1]
	writeFile(r.t, "/etc/postfix", "sin_transport", "/@%s$/ discard:\n/^%s@.*mm--/ sin:inet:%s\n%s", discardDomain, second.name, second.addr(lmtpPort), snippet("postfix/sin_transport"))
	writeFile(r.t, "/etc/postfix", "master.cf", "%s%s inet n - n - - smtpd -o smtpd_milters=inet:%s\n",
		Must(os.ReadFile("/etc/postfix/master.cf")), second.addr(smtpPort), second.addr(milterPort))
	r.postfix.start()
}

// arrivals returns what every mail host has accepted, by the host's role.
func (r *soakRig) arrivals() (pinned, imposters, home []sandbox.Message) {
	for _, host := range r.imposters {
		imposters = append(imposters, host.Messages()...)
	}
	return r.mx.messages(), imposters, r.home.Messages()
}
