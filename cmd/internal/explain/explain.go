// Package explain says what a string is and how strong: a UDF, a strong name, an ni:
// name or a crypto-condition. [Text] is its one call. It uses no network, and its
// page never repeats a secret.
package explain

import (
	"errors"
	"fmt"
	"strings"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/lookup"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
	"github.com/strongname/strongname/udf/ni"
)

// Text explains one string, or a list of UDF values.
func Text(text string) (*cli.Page, error) {
	page := new(cli.Page)
	text = strings.TrimSpace(text)
	if strings.ContainsAny(text, "#\r\n") && !strings.HasPrefix(text, "ni:") {
		return page, explainList(page, text)
	}
	return page, explainOne(page, text)
}

// explainList is for a file of several lines, which no error may quote: it could be any secret.
func explainList(page *cli.Page, text string) error {
	values, err := udflist.Parse(text)
	if err != nil {
		return errors.New("it has several lines, and is not a list of UDF values; give one string")
	}
	for i, uri := range values {
		if i > 0 {
			page.Gap()
		}
		explainUDF(page, uri.Value)
	}
	return nil
}

func explainOne(page *cli.Page, text string) error {
	scheme, _, _ := strings.Cut(strings.ToLower(text), ":")
	switch {
	case scheme == "cc" || scheme == "cf":
		return explainCondition(page, text)
	case scheme == "ni" || scheme == "nih" || strings.Contains(text, "/.well-known/ni/") || strings.Contains(text, ";"):
		return explainHashName(page, text)
	case scheme == "udf":
		uri, err := locator.ParseURI(text)
		if err != nil {
			return err
		}
		if uri.Host != "" {
			page.Add("locator", "the content is published by "+uri.Host)
		}
		explainUDF(page, uri.Value)
		return nil
	case strings.ContainsAny(text, ".@"):
		return explainName(page, text)
	}
	value, err := udf.Parse(strings.Join(strings.Fields(udflist.TrimPrefix(text)), ""))
	if err != nil {
		return fmt.Errorf("it is no strong name, ni: name or crypto-condition, nor a UDF: %w", err)
	}
	explainUDF(page, value)
	return nil
}

func explainName(page *cli.Page, text string) error {
	if !strings.Contains(strings.ToLower(text), name.Prefix) {
		return fmt.Errorf("it is no UDF, ni: name or crypto-condition, and no strong name, since it has no %s label", name.Prefix)
	}
	target, err := lookup.ParseStrong(text)
	if err != nil {
		return err
	}
	page.Add("what", map[name.Form]string{
		name.Compatible: "a strong name in compatible form: software that knows no SINs can use it, unprotected",
		name.Mandatory:  "a strong name in mandatory form: it works only where it is enforced",
	}[target.Domain.Form()])
	page.Add("plain name", strings.TrimPrefix(target.Plain(), "@"))
	for _, label := range target.Domain.Labels() {
		page.Gap()
		explainUDF(page, label.Fingerprint)
		page.Add("sought at", strings.Join(label.SearchDomains(), ", "))
	}
	return nil
}

func explainUDF(page *cli.Page, value udf.UDF) {
	bits := 8 * len(value.Value())
	switch value.Kind() {
	case udf.KindDigest:
		page.Add("what", map[udf.Hash]string{udf.SHA2: "a SHA-512", udf.SHA3: "a SHA3-512"}[value.Hash()]+" fingerprint of some content and its type")
		page.Add("fingerprint", value.String())
		page.Add("strength", fmt.Sprintf("%d bits, compression %d, work factor %d: %s", value.Precision(), value.Compression(), value.WorkFactor(), usableFor(value)))
	case udf.KindAuthenticator:
		page.Add("what", "an authenticator: a fingerprint that only the holder of a key can make or check")
		page.Add("strength", describeStrength(value.WorkFactor())+", if the key is as strong")
	case udf.KindKey:
		page.Add("what", "an encryption key, which is secret; in a locator it makes an encrypted link")
		page.Add("strength", describeStrength(bits))
	case udf.KindNonce:
		page.Add("what", "a nonce: a random value")
		page.Add("strength", describeStrength(bits))
	case udf.KindShare:
		explainShare(page, value.Value())
	case udf.KindSeed:
		algorithm, use, err := value.Specifier()
		if err != nil {
			page.Add("what", "the seed of a key pair, which is secret and cannot be used: "+err.Error())
			return
		}
		page.Add("what", fmt.Sprintf("the seed of a key pair, which is secret; algorithm %v, use %v", algorithm, use))
		page.Add("strength", describeStrength(bits-16)+", and no more than the algorithm's own")
	case udf.KindOID:
		page.Add("what", fmt.Sprintf(`a whole public key, of %d bytes; "sin udf oid --decode" prints it`, bits/8))
		page.Add("strength", "that of the key: nothing is cut off")
	}
}

func explainShare(page *cli.Page, value []byte) {
	if len(value) < 2 {
		page.Add("what", "a share that is cut short")
		return
	}
	page.Add("what", fmt.Sprintf("share %d of a secret, of which any %d recover it", value[0]&0xf+1, value[0]>>4))
	page.Add("strength", describeStrength(8*(len(value)-1)))
}

func usableFor(fingerprint udf.UDF) string {
	switch {
	case fingerprint.CheckStrength() != nil:
		return "too weak to verify anything"
	case policy.TypeRules.CheckStrength(fingerprint) != nil:
		return "enough for a bare key or an authority, but not for a certificate or rules"
	default:
		return "enough for every type of policy"
	}
}

func describeStrength(bits int) string {
	const ample = 128
	switch {
	case bits < udf.MinWorkFactor:
		return fmt.Sprintf("%d bits: too weak to rely on", bits)
	case bits < ample:
		return fmt.Sprintf("%d bits: out of reach today, with little margin", bits)
	default:
		return fmt.Sprintf("%d bits: strong", bits)
	}
}

func explainHashName(page *cli.Page, text string) error {
	hashName, err := ni.ParseAny(text)
	if err != nil {
		return err
	}
	page.Add("what", fmt.Sprintf("the %s hash of some content, or of a public key (RFC 6920)", hashName.Algorithm()))
	page.Add("read aloud", hashName.NIH())
	page.Add("strength", describeStrength(hashName.Algorithm().Bits()))
	if hashName.Algorithm().Truncated() {
		page.Add("strength", "it is truncated, so a policy cannot use it")
	}
	return nil
}

func explainCondition(page *cli.Page, text string) error {
	c, err := condition.Parse(text)
	what := "a crypto-condition, which says who may sign"
	if strings.HasPrefix(text, "cf:") {
		var proof condition.Fulfillment
		proof, err = condition.ParseFulfillment(text)
		if err == nil {
			c, what = proof.Condition(), "a fulfillment, which may prove "+proof.Condition().String()
		}
	}
	if err != nil {
		return err
	}
	page.Add("what", what)
	page.Add("type", fmt.Sprintf("%v, using %v", c.Type(), c.Features()))
	switch {
	case c.CheckSupport() != nil:
		page.Add("strength", "unknown: "+c.CheckSupport().Error())
	case c.Features().Has(condition.FeaturePreimage):
		page.Add("strength", "none as a signature: a preimage holds for every message, so it cannot be an authority")
	case c.Features().Has(condition.FeatureRSA):
		page.Add("strength", "that of its RSA keys, whose size it does not show")
	default:
		page.Add("strength", "about 128 bits, from Ed25519 keys")
	}
	return nil
}
