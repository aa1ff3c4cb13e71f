package audit

import (
	"bytes"
	"context"
	"encoding/asn1"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// A keySet is what mail to some recipients is encrypted to. Reading a key means
// checking signatures, so it is done once for them all.
type keySet struct {
	err     error
	expires time.Time
	holders []holder
}

// A holder is whom one key says it is for.
type holder struct {
	kind      string
	mailboxes []string
}

func (j judge) judgeKeys(ctx context.Context, row *Row) {
	id := j.result.MailKeySet(row.local)
	set, ok := j.keys[id]
	if !ok {
		set = j.readKeys(ctx, row.local)
		j.keys[id] = set
	}
	if set.err != nil {
		finding := Finding{Kind: kindKeyUnusable, Level: Broken, Message: "Mail is held: " + set.err.Error() + ".", Advice: "Ask the contact to publish a usable key."}
		if errors.Is(set.err, policy.ErrOffline) {
			finding = Finding{Kind: kindKeyUnknown, Level: Warning, Message: "The policy names a key that must be fetched, so the key was not checked.", Advice: "Audit again without --offline."}
		} else {
			row.Mail = policy.MailDefer
		}
		row.Protected = false
		row.add(finding)
		return
	}
	row.Guarantees, row.Expires = append(row.Guarantees, encryption), earliest(row.Expires, set.expires).UTC()
	if !set.expires.Equal(j.result.Expires) { // a key that is the policy gets one warning
		j.warnOfExpiry(row, "The key", set.expires, "Ask the contact for a new key, and the address that goes with it.")
	}
	mailbox := mailboxOf(row.local, row.domain.name)
	for _, h := range set.holders {
		if !slices.Contains(h.mailboxes, mailbox) {
			row.add(Finding{Kind: kindForeignKey, Level: Warning, Message: "The " + h.kind + " " + h.claim() + ".",
				Advice: "Confirm that the contact holds this key, since whoever does can read the mail."})
		}
	}
}

func (h holder) claim() string {
	const shown = 3
	if len(h.mailboxes) == 0 {
		return "names no mail address"
	}
	return "is for " + strings.Join(h.mailboxes[:min(len(h.mailboxes), shown)], ", ") + ", not for this address"
}

var oidEmailAddress = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}

func (j judge) readKeys(ctx context.Context, local string) (set keySet) {
	keys, err := j.Checker.MailKeys(ctx, j.result, local, policy.OriginOperator)
	if err != nil {
		return keySet{err: err}
	}
	for _, key := range keys {
		set.expires = earliest(set.expires, key.Expires)
		if key.OpenPGP != nil {
			entity, err := openpgp.ReadEntity(packet.NewReader(bytes.NewReader(key.OpenPGP)))
			if err != nil {
				return keySet{err: err}
			}
			var addresses []string
			for _, identity := range entity.Identities {
				if !identity.Revoked(j.now) {
					addresses = append(addresses, identity.UserId.Email, identity.Name) // a user ID may be a bare address
				}
			}
			set.holders = append(set.holders, newHolder("OpenPGP key", addresses))
		}
		if key.SMIME != nil {
			addresses := slices.Clone(key.SMIME.EmailAddresses)
			for _, attribute := range key.SMIME.Subject.Names {
				if address, ok := attribute.Value.(string); ok && attribute.Type.Equal(oidEmailAddress) {
					addresses = append(addresses, address)
				}
			}
			set.holders = append(set.holders, newHolder("S/MIME certificate", addresses))
		}
	}
	return set
}

func newHolder(kind string, addresses []string) holder {
	var mailboxes []string
	for _, text := range addresses {
		if address, err := name.ParseAddress(text); err == nil {
			mailboxes = append(mailboxes, mailboxOf(address.Local, address.Domain))
		}
	}
	slices.Sort(mailboxes)
	return holder{kind, slices.Compact(mailboxes)}
}

// earliest compares ends, of which the zero time means never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
