//go:build peers && linux

package integration

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// The words in which a reason names a limit.
var (
	fetchLimit     = regexp.MustCompile(`too many`)
	diskLimit      = regexp.MustCompile(`cannot record`)
	redisLimit     = regexp.MustCompile(`is busy`)
	publisherLimit = regexp.MustCompile(`HTTP 503`)
)

// A deferral is a node's temporary reply to outgoing mail. Its span is that in which the node may have been checking.
type deferral struct {
	span
	node          int
	domain, reply string
}

// strangersCaused reports whether mail was deferred for a limit that no fault explains.
// The soak's outgoing mail is too little to reach any by itself.
func (h *soakHistory) strangersCaused(d deferral) bool {
	switch {
	case !strings.Contains(d.reply, " 4.7.5 "):
		return false
	case diskLimit.MatchString(d.reply):
		return !slices.ContainsFunc(h.unwritable[d.node], d.overlaps)
	case redisLimit.MatchString(d.reply):
		return !slices.ContainsFunc(h.redisLagging, d.overlaps)
	case publisherLimit.MatchString(d.reply):
		return d.domain == limitedDomain(d.node)
	}
	return fetchLimit.MatchString(d.reply)
}

// auditDeferrals reads the nodes' logs, which have the replies of both the milter and the agent.
func (r *soakRig) auditDeferrals() {
	count := 0
	for _, n := range r.nodes {
		for line := range strings.Lines(n.log()) {
			var entry struct {
				Time             time.Time
				Msg, From, Reply string
			}
			if json.Unmarshal([]byte(line), &entry) != nil || !strings.HasSuffix(entry.Msg, " deferred") {
				continue
			}
			sent := r.submissions.find(entry.From)
			if sent == nil {
				continue
			}
			count++
			if r.history.strangersCaused(deferral{span{sent.submitted, entry.Time}, n.index, sent.policy.domain, entry.Reply}) {
				r.history.report("mail deferred by strangers", "%s, at node %s at %s: %s", sent, n.name, entry.Time.Format(clockFormat), entry.Reply)
			}
		}
	}
	// Mail to the forged policies is always deferred.
	Equal(r.t, "the logs show deferrals", count > 0, true)
}
