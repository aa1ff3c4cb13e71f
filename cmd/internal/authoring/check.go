package authoring

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/cmd/internal/doctor"
	"github.com/strongname/strongname/cmd/internal/mxprobe"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// expiryWarning leaves the owner time to gather signatures.
const expiryWarning = 30 * 24 * time.Hour

// A deployment is a verified name, under examination.
type deployment struct {
	doctor.Report
	prober mxprobe.Prober
	dns    policy.DNS
	result policy.Result
}

// CheckDeployment looks at all that a verified name depends on. Local is the
// part of an address before the "@", or "".
func CheckDeployment(ctx context.Context, prober mxprobe.Prober, dns policy.DNS, result policy.Result, local string) doctor.Report {
	d := &deployment{prober: prober, dns: dns, result: result}
	renewal := "a policy that is not an authority cannot be renewed: make a new one, and hand out its name"
	if !result.Recheck.IsZero() {
		renewal = `sign rules with a higher serial and a later end ("sin policy sign"), and publish them`
	}
	d.checkExpiry("the policy", result.Expires, renewal)
	d.checkCompatibleForm(ctx)
	if records, err := prober.Checker.LookupMX(ctx, result); err == nil && len(records) == 0 && local == "" {
		d.Passed("the name has no MX, so mail is not checked")
		return d.Report
	}
	d.checkMailPlan(ctx, local, renewal)
	d.checkMailHosts(ctx, local)
	return d.Report
}

func (d *deployment) checkExpiry(what string, end time.Time, fix string) {
	switch {
	case end.IsZero():
		d.Passed("%s does not expire", what)
	case time.Until(end) < expiryWarning:
		d.Found(doctor.Note, fmt.Sprintf("%s expires soon, at %s", what, end.UTC().Format(time.RFC3339)), fix)
	default:
		d.Passed("%s expires on %s", what, end.UTC().Format(time.DateOnly))
	}
}

func (d *deployment) checkCompatibleForm(ctx context.Context) {
	strong, plain := d.result.Name, d.result.Name.Plain()
	if strong.Form() != name.Compatible {
		return
	}
	want, errPlain := reachability(ctx, d.dns, plain)
	got, errStrong := reachability(ctx, d.dns, strong.String())
	const fix = `add the zone records that "sin policy publish" prints`
	switch err := cmp.Or(errPlain, errStrong); {
	case err != nil:
		d.Found(doctor.Problem, "the DNS fails for this name: "+err.Error(), "check the zone's name servers")
	case !slices.Equal(got, want):
		d.Found(doctor.Problem, fmt.Sprintf("software that knows no SINs finds %v for this name, and %v for %s", got, want, plain), fix)
	default:
		d.Passed("software that knows no SINs finds the same hosts as for %s", plain)
	}
}

func (d *deployment) checkMailPlan(ctx context.Context, local, renewal string) {
	if local == "" {
		return
	}
	plan := d.result.MailPlan(local)
	if plan.Action != policy.MailEnforce {
		fate := "is refused"
		if plan.Action == policy.MailDefer {
			fate = "waits"
		}
		d.Found(doctor.Problem, "mail to this address "+fate+": "+plan.Reason, "give the policy a TLS rule, or a key for "+local)
		return
	}
	keys, err := d.prober.Checker.MailKeys(ctx, d.result, local, policy.OriginOperator)
	if err != nil {
		d.Found(doctor.Problem, "mail to this address waits: "+err.Error(), renewal)
	}
	for _, key := range keys {
		d.checkExpiry("the key that mail is encrypted to", key.Expires, renewal)
	}
}

func (d *deployment) checkMailHosts(ctx context.Context, local string) {
	outcomes, err := d.prober.Probe(ctx, d.result)
	if errors.Is(err, mxprobe.ErrNoMail) && local == "" {
		d.Passed("%v", err)
	} else if err != nil {
		d.Found(doctor.Problem, "no mail host: "+err.Error(), "check the MX records of "+d.result.Name.Plain())
	}
	for _, o := range outcomes {
		switch unfit := d.result.MailPlan(local).Admits(o.Demand); {
		case o.Unreachable:
			d.Found(doctor.Problem, fmt.Sprintf("%v cannot be reached: %v", o, o.Err), "check that it runs, and that this network lets port 25 out")
		case o.Err != nil:
			d.Found(doctor.Problem, fmt.Sprintf("%v gets no mail: %v", o, o.Err), "give that host what the policy demands, or take it out of the MX records, or change the rules")
		case unfit != nil:
			d.Found(doctor.Problem, fmt.Sprintf("%v gets no mail: %v", o, unfit), "publish a TLSA record for it, or pin its key")
		case o.Demand.Authenticated:
			d.Passed("%v meets the policy, with %s", o, tls.VersionName(o.TLS.Version))
		default:
			d.Found(doctor.Note, fmt.Sprintf("%v answers, but the policy has no TLS rule to hold it to", o), "pin its key")
		}
	}
}
