package lookup

import (
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// A Report is what was found. Its JSON is a public interface: fields are added, never changed.
// Lists are always present.
type Report struct {
	Name       string         `json:"name"`
	Status     policy.Status  `json:"status"`
	Form       name.Form      `json:"form"`
	Plain      string         `json:"plain"`
	Reason     string         `json:"reason"`
	BestEffort bool           `json:"best_effort"`
	Expires    time.Time      `json:"expires,omitzero"`
	Policies   []policyReport `json:"policies"`
	Addresses  []netip.Addr   `json:"addresses"`
	MX         []mailHost     `json:"mx"`
	DNSSEC     *dnssecReport  `json:"dnssec,omitempty"`
	DNSErrors  []string       `json:"dns_errors"`
	Advice     []string       `json:"advice"`
}

type policyReport struct {
	Fingerprint string        `json:"fingerprint"`
	Bits        int           `json:"bits"`
	WorkFactor  int           `json:"work_factor"`
	Status      policy.Status `json:"status"`
	Reason      string        `json:"reason"`
	Warning     string        `json:"warning,omitempty"`
	Type        policy.Type   `json:"type,omitempty"`
	Digest      string        `json:"digest,omitempty"`
	Source      policy.Source `json:"source,omitempty"`
	ServedBy    string        `json:"served_by,omitempty"`
	URL         string        `json:"url,omitempty"`
	Demands     []string      `json:"demands"`
	Steps       []stepReport  `json:"steps"`
}

type stepReport struct {
	Action  string `json:"action"`
	Outcome string `json:"outcome"`
}

type mailHost struct {
	Host       string `json:"host"`
	Preference uint16 `json:"preference"`
	// These are for a name under an anchor.
	TLSA    []string `json:"tlsa,omitempty"`
	TLS     string   `json:"tls,omitempty"`
	Problem string   `json:"problem,omitempty"`
}

func newReport(target name.Address, result policy.Result) Report {
	r := Report{
		Name: target.Domain.String(), Plain: target.Domain.Plain(), Form: target.Domain.Form(),
		Status: result.Status, Reason: result.Reason, BestEffort: result.BestEffort, Expires: result.Expires.UTC(),
		Policies: []policyReport{}, Addresses: []netip.Addr{}, MX: []mailHost{}, DNSErrors: []string{},
		Advice: append([]string{}, Advise(result)...),
	}
	if target.Local != "" {
		r.Name, r.Plain = target.String(), target.Plain()
	}
	for _, finding := range result.Findings {
		if finding.Status != policy.Malformed {
			r.Policies = append(r.Policies, newPolicyReport(finding))
		}
	}
	return r
}

func newPolicyReport(f policy.Finding) policyReport {
	p := policyReport{
		Fingerprint: f.Fingerprint.String(), Bits: f.Fingerprint.Precision(), WorkFactor: f.Fingerprint.WorkFactor(),
		Status: f.Status, Reason: f.Reason, Warning: f.Warning, Source: f.Source, ServedBy: f.ServedBy, URL: f.URL,
		Demands: []string{}, Steps: []stepReport{},
	}
	if f.Document != nil {
		p.Type, p.Digest, p.Demands = f.Document.Type(), f.Document.Digest().String(), append(p.Demands, f.Document.Demands()...)
	}
	for _, step := range f.Steps {
		p.Steps = append(p.Steps, stepReport{step.Action, step.Outcome})
	}
	return p
}

// WriteText writes the report for a person.
func (r Report) WriteText(w io.Writer) error {
	var page cli.Page
	page.Add("name", r.Name)
	page.Add("status", fmt.Sprintf("%s: %s", r.Status, r.Reason))
	if r.Status != policy.Plain {
		page.Add("form", string(r.Form))
		page.Add("plain name", r.Plain)
	}
	for _, p := range r.Policies {
		page.Gap()
		p.addTo(&page, len(r.Policies) > 1)
	}
	page.Gap()
	r.DNSSEC.addTo(&page)
	for _, addr := range r.Addresses {
		page.Add("addresses", addr.String())
	}
	for _, mx := range r.MX {
		page.Add("mail hosts", fmt.Sprintf("%d %s", mx.Preference, mx.Host))
		mx.addDANETo(&page)
	}
	page.Add("DNS failed", r.DNSErrors...)
	page.Add("what to do", r.Advice...)
	return page.Print(w)
}

func (p policyReport) addTo(page *cli.Page, withStatus bool) {
	page.Add("fingerprint", fmt.Sprintf("%s (%d bits, work factor %d)", p.Fingerprint, p.Bits, p.WorkFactor))
	if withStatus {
		page.Add("status", fmt.Sprintf("%s: %s", p.Status, p.Reason))
	}
	for _, step := range p.Steps {
		page.Add("tried", step.Action, "  "+step.Outcome)
	}
	switch p.Source {
	case policy.FromNetwork:
		page.Add("policy", fmt.Sprintf("%s, fetched just now from %s", p.Type, p.ServedBy))
	case policy.FromState, policy.FromMemory:
		page.Add("policy", fmt.Sprintf("%s, from the state directory; %s served it earlier", p.Type, p.ServedBy))
	case policy.FromRedis:
		page.Add("policy", fmt.Sprintf("%s, from the shared store; %s served it to another node", p.Type, p.ServedBy))
	}
	if p.Warning != "" {
		page.Add("warning", p.Warning)
	}
	page.Add("demands", p.Demands...)
}
