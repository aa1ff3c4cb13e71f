package authoring

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/udf"
)

const signingVersion = 1

// HoldersSuffix follows an authority document's file name in that of its holders.
const HoldersSuffix = ".holders"

// A Signing is an authority's holders, which its condition does not list, and
// perhaps rules that some of them have signed. It holds no secret.
type Signing struct {
	Threshold  int
	Holders    []condition.Condition
	Rules      *policy.Document
	Signatures []condition.Fulfillment
}

type signingJSON struct {
	Version    int      `json:"version"`
	Threshold  int      `json:"threshold"`
	Holders    []string `json:"holders"`
	Rules      []byte   `json:"rules,omitempty"`
	Signatures []string `json:"signatures,omitempty"`
}

// Condition returns who may sign.
func (s *Signing) Condition() (condition.Condition, error) {
	if s.Threshold < 1 || s.Threshold > len(s.Holders) {
		return condition.Condition{}, fmt.Errorf("the threshold must be from 1 to the number of holders, %d", len(s.Holders))
	}
	signers, err := condition.FromThreshold(uint32(s.Threshold), condition.Unweighted(s.Holders...))
	if err != nil { // which also bounds the search below
		return signers, err
	}
	for i, holder := range s.Holders {
		if first := slices.Index(s.Holders, holder); first != i {
			return condition.Condition{}, fmt.Errorf("holders %d and %d have the same key, so one signature would count twice", first+1, i+1)
		}
	}
	return signers, nil
}

// Authority returns the authority document.
func (s *Signing) Authority() (*policy.Document, error) {
	signers, err := s.Condition()
	if err != nil {
		return nil, err
	}
	return policy.Parse(policy.TypeAuthority, udf.SHA2, []byte(signers.String()))
}

// ErrNotSigning means that a file is something else altogether.
var ErrNotSigning = errors.New("it does not list an authority's holders")

// ParseSigning checks every signature, so a holder can believe who has signed before.
func ParseSigning(data []byte) (*Signing, error) {
	var j signingJSON
	text, err := textfile.Decode(data)
	if err == nil {
		err = json.Unmarshal(text, &j)
	}
	if err != nil && bytes.Contains(text, []byte(`"holders"`)) {
		return nil, fmt.Errorf("it is a signing file that has been damaged: %w", err)
	}
	if j.Holders == nil || err != nil {
		return nil, ErrNotSigning
	}
	if j.Version != signingVersion {
		return nil, fmt.Errorf("it has format %d, and this release reads format %d", j.Version, signingVersion)
	}
	s := &Signing{Threshold: j.Threshold}
	for _, text := range j.Holders {
		holder, err := condition.Parse(text)
		if err != nil {
			return nil, fmt.Errorf("a holder: %w", err)
		}
		s.Holders = append(s.Holders, holder)
	}
	if _, err := s.Authority(); err != nil || j.Rules == nil {
		return s, err
	}
	if err := s.Begin(j.Rules); err != nil {
		return nil, err
	}
	for _, text := range j.Signatures {
		signature, err := condition.ParseFulfillment(text)
		if err == nil {
			err = s.add(signature)
		}
		if err != nil {
			return nil, fmt.Errorf("an earlier signature does not hold, so the file has been changed: %w", err)
		}
	}
	return s, nil
}

// Begin sets the rules to sign.
func (s *Signing) Begin(rules []byte) (err error) {
	if s.Rules, err = policy.Parse(policy.TypeRules, udf.SHA2, rules); err != nil {
		return err
	}
	s.Signatures = nil
	return s.Rules.CheckRotatable()
}

// HolderNumber counts from 1. It fails for a stranger, and for one who has signed.
func (s *Signing) HolderNumber(holder condition.Condition) (int, error) {
	number := 1 + slices.Index(s.Holders, holder)
	if number == 0 {
		return 0, errors.New("that key is not one of the authority's holders")
	}
	if slices.ContainsFunc(s.Signatures, func(f condition.Fulfillment) bool { return f.Condition() == holder }) {
		return 0, fmt.Errorf("holder %d has already signed; another must sign next", number)
	}
	return number, nil
}

func (s *Signing) add(signature condition.Fulfillment) error {
	signers, err := s.Condition()
	if err == nil {
		_, err = s.HolderNumber(signature.Condition())
	}
	if err == nil {
		err = signature.Condition().Verify(signature, policy.UpdateMessage(signers, s.Rules.Bytes()))
	}
	if err == nil {
		s.Signatures = append(s.Signatures, signature)
	}
	return err
}

// Sign adds a holder's signature.
func (s *Signing) Sign(key crypto.Signer) error {
	signers, err := s.Condition()
	if err != nil {
		return err
	}
	signature, err := condition.Sign(key, policy.UpdateMessage(signers, s.Rules.Bytes()))
	if err != nil {
		return err
	}
	return s.add(signature)
}

// Missing returns how many more must sign.
func (s *Signing) Missing() int { return max(0, s.Threshold-len(s.Signatures)) }

// Encode returns the update to publish once enough have signed, and until then
// the file to pass on.
func (s *Signing) Encode() ([]byte, error) {
	if s.Missing() == 0 {
		whole, err := condition.FulfillThreshold(uint32(s.Threshold), condition.Unweighted(s.Holders...), s.Signatures...)
		if err != nil {
			return nil, err
		}
		return policy.EncodeUpdate(s.Rules.Bytes(), whole), nil
	}
	j := signingJSON{Version: signingVersion, Threshold: s.Threshold}
	for _, holder := range s.Holders {
		j.Holders = append(j.Holders, holder.String())
	}
	if s.Rules != nil {
		j.Rules = s.Rules.Bytes()
	}
	for _, signature := range s.Signatures {
		j.Signatures = append(j.Signatures, signature.String())
	}
	text, err := json.Marshal(j, jsontext.WithIndent("  "))
	return append(text, '\n'), err
}

// ApplyUpdate is Document.WithUpdate, with a plain word for one that is not yet fully signed.
func ApplyUpdate(authority *policy.Document, update []byte) (*policy.Document, error) {
	if pending, err := ParseSigning(update); err == nil {
		return nil, fmt.Errorf("it has %d of the %d signatures needed", len(pending.Signatures), pending.Threshold)
	}
	return authority.WithUpdate(update)
}
