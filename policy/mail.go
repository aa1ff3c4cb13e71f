package policy

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf/name"
)

// MailAction is what to do with mail to an address.
type MailAction string

// The actions.
const (
	MailUntouched  MailAction = "untouched"   // the address is not strong
	MailEnforce    MailAction = "enforce"     // deliver to the plain address, under the policy
	MailBestEffort MailAction = "best effort" // deliver to the address as written, with no protection
	MailDefer      MailAction = "defer"       // someone on the network may be the cause
	MailRefuse     MailAction = "refuse"      // trying again cannot help
)

// A MailPlan says how mail to one address must be treated.
type MailPlan struct {
	Action MailAction
	// Reason is one line of printable ASCII, worded for the sender.
	Reason string
	// Encrypt means that [Checker.MailKeys] has keys to which it must be encrypted.
	Encrypt bool
	// NeedsTLSA means that only a host's TLSA records can protect it. See [MailPlan.Admits].
	NeedsTLSA bool
}

// Admits returns an error if the mail may not go to a host that is held to no
// more than this. The mail should then wait: a signed denial of TLSA records may
// be a replay from before they were published.
func (p MailPlan) Admits(host MailTLS) error {
	if p.NeedsTLSA && !host.Authenticated {
		return errors.New("this mail needs authenticated TLS, and the host has no usable TLSA record")
	}
	return nil
}

// MailPlan judges the address with this local part at the result's name. Stale
// rules refuse nothing. Before a refusal under an authority, ask [Checker.Confirm].
func (r Result) MailPlan(local string) MailPlan {
	switch {
	case r.Status == Plain:
		return MailPlan{Action: MailUntouched, Reason: r.Reason}
	case r.Status == Verified:
		plan := r.verifiedMailPlan(local)
		if plan.Action == MailRefuse && r.Stale {
			return MailPlan{Action: MailDefer, Reason: plan.Reason + ", but newer rules may have been published"}
		}
		return plan
	case r.BestEffort:
		return MailPlan{Action: MailBestEffort, Reason: r.Reason}
	case r.Status == Weak || r.Status == Malformed:
		return MailPlan{Action: MailRefuse, Reason: r.Reason}
	default:
		return MailPlan{Action: MailDefer, Reason: r.Reason}
	}
}

func (r Result) verifiedMailPlan(local string) MailPlan {
	plan := MailPlan{Action: MailEnforce, Reason: r.Reason}
	for _, document := range r.Documents() {
		_, hasKey := document.mail.keysFor(local)
		if document.mail.encryptionRequired && !hasKey {
			return MailPlan{Action: MailRefuse, Reason: "the policy requires encryption and has no key for this recipient"}
		}
		plan.Encrypt = plan.Encrypt || hasKey
	}
	plan.NeedsTLSA = r.Name.Form() == name.Mandatory && !plan.Encrypt && !r.RequiresTLS()
	if plan.NeedsTLSA && !r.Anchored() {
		return MailPlan{Action: MailRefuse, Reason: "the address demands protection, but its policy has no TLS rule and no key for it"}
	}
	return plan
}

// keysFor takes "alice+tag" for alice, so that a tag does not switch encryption off.
func (m mailRules) keysFor(local string) (recipientKeys, bool) {
	local = foldLocalPart(local)
	untagged, _, _ := strings.Cut(local, "+")
	for _, candidate := range []string{local, untagged, anyRecipient} {
		if keys, ok := m.recipients[candidate]; ok {
			return keys, true
		}
	}
	return recipientKeys{}, false
}

var unquoter = strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\`, "", `"`, "")

// foldLocalPart makes one of the spellings that mail servers take for one mailbox.
func foldLocalPart(local string) string { return strings.ToLower(unquoter.Replace(local)) }

// CheckMX returns an error unless mail for a verified name may go to a host
// that [Checker.LookupMX] gave. The host must then meet [Checker.MailTLS].
func (r Result) CheckMX(host string) error {
	if r.Status != Verified {
		return r.errNotVerified()
	}
	host, err := dnsname.NormalizeHost(host)
	if err != nil {
		return err
	}
	if err := r.checkWithinAnchors(host); err != nil {
		return err
	}
	for _, document := range r.Documents() {
		if document.mail.mx != nil && !document.mail.lists(host) {
			return fmt.Errorf("the policy allows only the mail hosts %s", list(document.mail.mx))
		}
		if document.tls != nil && document.tls.usesPublicCAs() && !r.vouchesFor(document, host) {
			return errNotVouchedFor
		}
	}
	return nil
}

var errNotVouchedFor = errors.New(`the policy trusts a public CA, so a host outside its domains must be listed in "mail.mx"`)

// vouchesFor reports whether a document itself ties a host to the name. Otherwise a
// public CA's word is worthless: anyone can forge an MX record, and get a certificate
// for a host of their own. Each document is asked alone, or an added label could lift this.
func (r Result) vouchesFor(document *Document, host string) bool {
	host, err := dnsname.NormalizeHost(host)
	if err != nil {
		return false
	}
	isOwn := document.covers(host) && (document.domains != nil || dnsname.Within(host, dnsname.Registrable(r.Name.Plain())))
	if isOwn || document.mail.lists(host) {
		return true
	}
	ownMX, _ := document.listedSet(r.Name.Plain(), dns.TypeMX)
	return ownMX.decided && r.OwnsMX() || slices.Contains(r.mailAnchoring(), document)
}

// checkWithinAnchors refuses a host whose address could be forged, unless TLS would expose that.
func (r Result) checkWithinAnchors(host string) error {
	for _, document := range r.mailAnchoring() {
		own, _ := document.listedSet(host, dns.TypeA)
		isFixed := own.decided && !slices.ContainsFunc(own.records, func(record Record) bool { return record.Type == dns.TypeCNAME })
		if document.tls == nil && !isFixed && !document.hasAnchorFor(host) {
			return errors.New("it is outside the policy's DNSSEC anchors, and the policy has no TLS rule to know it by")
		}
	}
	return nil
}

// lists lets "*" stand for exactly one label, as MTA-STS does.
func (m mailRules) lists(host string) bool {
	_, parent, _ := strings.Cut(host, ".")
	return slices.Contains(m.mx, host) || slices.Contains(m.mx, "*."+parent)
}

// OwnsMX reports whether the name's MX records come from the policy itself, and
// so cannot be forged.
func (r Result) OwnsMX() bool {
	answer, err := r.Answer(r.Name.Plain(), dns.TypeMX)
	return err == nil && answer.Next == ""
}

// HasDKIM reports whether a verified name's policy lists DKIM keys.
func (r Result) HasDKIM() bool {
	return slices.ContainsFunc(r.Documents(), func(d *Document) bool { return len(d.mail.dkim) > 0 })
}

// DKIMKey returns the key record for a signature's "s=" and "d=", or "". The
// domain must be one of the name's own, since a provider may use one key for many.
func (r Result) DKIMKey(selector, domain string) (record string) {
	signer, err := name.Parse(domain)
	if err != nil || !slices.Contains(dnsname.Ancestry(r.Name.Plain()), signer.Plain()) {
		return ""
	}
	for _, document := range r.Documents() {
		if len(document.mail.dkim) == 0 {
			continue
		}
		listed := document.mail.dkim[strings.ToLower(selector)]
		if listed == "" || record != "" && listed != record {
			return ""
		}
		record = listed
	}
	return record
}

// revisionKey is the same for two verified results exactly when the same rules govern them.
func (r Result) revisionKey() string {
	var digests []string
	for _, document := range r.Documents() {
		digests = append(digests, document.digest.String()+document.revision.Hash)
	}
	return list(digests)
}
