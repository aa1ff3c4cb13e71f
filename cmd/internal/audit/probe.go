package audit

import (
	"cmp"
	"crypto/tls"
	"errors"
	"strings"

	"github.com/strongname/strongname/cmd/internal/mxprobe"
	"github.com/strongname/strongname/policy"
)

// judgeHosts reports whether there is a host to deliver to, and none at which
// mail could go without authenticated TLS.
func (j judge) judgeHosts(row *Row, plan policy.MailPlan) (authenticated bool) {
	outcomes, err := j.probe()
	if err != nil {
		row.Protected, row.Mail = false, policy.MailDefer
		if errors.Is(err, mxprobe.ErrNoMail) {
			row.Mail = policy.MailRefuse
		}
		row.add(Finding{Kind: kindProbe, Level: Broken, Message: "There is no mail host to try: " + err.Error() + ".", Advice: "Tell the contact if this lasts."})
		return false
	}
	var failures []string
	authenticated, reached := true, false
	for _, o := range outcomes {
		host, refusal := Host{Host: o.String()}, plan.Admits(o.Demand)
		if o.TLS != nil {
			host.TLS = tls.VersionName(o.TLS.Version)
		}
		if err := cmp.Or(o.Err, refusal); err != nil {
			host.Error = err.Error()
			failures = append(failures, host.Host+": "+host.Error)
		}
		// A host that is down now would take the mail when it is back.
		authenticated = authenticated && (o.Demand.Authenticated || o.Err != nil && !o.Unreachable)
		reached, row.Hosts = reached || !o.Unreachable, append(row.Hosts, host)
	}
	finding := Finding{Kind: kindProbe, Level: Broken, Advice: "Tell the contact by another route: the server may have a new key, or be an imposter."}
	switch {
	case len(failures) == 0:
		return authenticated
	case len(failures) < len(outcomes):
		finding.Level, finding.Message, finding.Advice = Warning, "Mail can go, but not to ", "Tell the contact if this lasts."
	case reached:
		finding.Message = "Mail is held, since no host meets the policy. "
	default:
		finding.Message, finding.Advice = "No mail host could be reached. ", "Many networks block port 25: probe from the machine that sends your mail."
	}
	finding.Message += strings.Join(failures, "; ") + "."
	row.add(finding)
	if finding.Level == Broken {
		row.Protected, row.Mail = false, policy.MailDefer
	}
	return authenticated && row.Protected
}
