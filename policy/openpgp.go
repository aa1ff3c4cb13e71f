package policy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

func parseOpenPGPDocument(data []byte) (rules, error) {
	key, err := parseOpenPGPKey(data)
	if err != nil {
		return rules{}, err
	}
	return rules{
		ownKey:   key,
		notAfter: encryptionEnd(key),
		mail:     mailRules{encryptionRequired: true, recipients: map[string]recipientKeys{anyRecipient: {openPGP: key}}},
	}, nil
}

func parseOpenPGPKey(data []byte) (key *openpgp.Entity, err error) {
	// The library has panicked on crafted keys before, and anyone can publish one.
	defer func() {
		if cause := recover(); cause != nil {
			key, err = nil, fmt.Errorf("not a readable OpenPGP key: %v", cause)
		}
	}()
	packets := packet.NewReader(bytes.NewReader(data))
	key, err = openpgp.ReadEntity(packets)
	if err != nil {
		return nil, fmt.Errorf("not a binary OpenPGP key: %w", err)
	}
	if _, err := packets.Next(); err == nil {
		return nil, errors.New("there is more than one OpenPGP key")
	}
	if key.PrivateKey != nil || slices.ContainsFunc(key.Subkeys, func(s openpgp.Subkey) bool { return s.PrivateKey != nil }) {
		return nil, errors.New("it holds a secret OpenPGP key, which must now be revoked")
	}
	return key, nil
}

func canEncrypt(key *openpgp.Entity, at time.Time) bool {
	_, ok := key.EncryptionKey(at)
	return ok
}

// encryptionEnd returns when the last subkey that can encrypt stops being
// usable, or zero if that never happens.
func encryptionEnd(key *openpgp.Entity) time.Time {
	var ends []time.Time
	note := func(start time.Time, lifetime *uint32) {
		if lifetime != nil && *lifetime != 0 {
			ends = append(ends, start.Add(time.Duration(*lifetime)*time.Second))
		}
	}
	noteBinding := func(bound *packet.PublicKey, signature *packet.Signature) {
		if signature != nil {
			note(bound.CreationTime, signature.KeyLifetimeSecs)
			note(signature.CreationTime, signature.SigLifetimeSecs)
		}
	}
	selfSignature, _ := key.PrimarySelfSignature()
	noteBinding(key.PrimaryKey, selfSignature)
	for _, subkey := range key.Subkeys {
		noteBinding(subkey.PublicKey, subkey.Sig)
	}
	slices.SortFunc(ends, time.Time.Compare)
	for _, end := range ends {
		if canEncrypt(key, end.Add(-time.Second)) && !canEncrypt(key, end.Add(time.Second)) {
			return end
		}
	}
	return time.Time{}
}
