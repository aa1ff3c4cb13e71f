// Package pgpkey reads OpenPGP public keys that strangers have written, at a
// bounded cost. Use one [Reader] for all the keys of a document, and then ask
// [CanEncrypt] and [EncryptionEnd] of each.
package pgpkey

import (
	"bytes"
	"crypto/dsa" //nolint:staticcheck // only to measure keys that the library reads
	"crypto/rsa"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/elgamal"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// The library checks each self-signature as it reads. These limits keep that
// under about a second for a whole document.
const (
	maxRSABits        = 8192
	maxDSABits        = 3072
	maxDSAOrderBits   = 256
	maxSlowSignatures = 100 // DSA and ECDSA
)

// A Reader counts the cost of the keys that it has read. The zero value is ready to use.
type Reader struct{ slowSignatures int }

// Parse takes one binary public key.
func (r *Reader) Parse(data []byte) (key *openpgp.Entity, err error) {
	// Anyone can publish a key, and one that crashes the library is just invalid.
	defer func() {
		if cause := recover(); cause != nil {
			key, err = nil, fmt.Errorf("not a readable OpenPGP key: %v", cause)
		}
	}()
	if err := r.screen(data); err != nil {
		return nil, err
	}
	if key, err = openpgp.ReadEntity(packet.NewReader(bytes.NewReader(data))); err != nil {
		return nil, fmt.Errorf("not a binary OpenPGP key: %w", err)
	}
	return key, nil
}

// screen looks at the packets without checking any signature.
func (r *Reader) screen(data []byte) error {
	primaryKeys := 0
	for packets := packet.NewReader(bytes.NewReader(data)); ; {
		next, err := packets.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		switch p := next.(type) {
		case nil:
			return fmt.Errorf("not a binary OpenPGP key: %w", err)
		case *packet.PrivateKey:
			return errors.New("it holds a secret OpenPGP key, which must now be revoked")
		case *packet.PublicKey:
			if isOversized(p) {
				return fmt.Errorf("an OpenPGP key is larger than RSA-%d or DSA-%d", maxRSABits, maxDSABits)
			}
			if !p.IsSubkey {
				primaryKeys++
			}
		case *packet.Signature:
			r.count(p)
		}
		if primaryKeys > 1 {
			return errors.New("there is more than one OpenPGP key")
		}
		if r.slowSignatures > maxSlowSignatures {
			return fmt.Errorf("there are more than %d DSA or ECDSA signatures; export with gpg's export-minimal, or name keys by ni: URI", maxSlowSignatures)
		}
	}
}

func (r *Reader) count(signature *packet.Signature) {
	for ; signature != nil; signature = signature.EmbeddedSignature {
		if signature.PubKeyAlgo == packet.PubKeyAlgoDSA || signature.PubKeyAlgo == packet.PubKeyAlgoECDSA {
			r.slowSignatures++
		}
	}
}

func isOversized(p *packet.PublicKey) bool {
	switch key := p.PublicKey.(type) {
	case *rsa.PublicKey:
		return key.N.BitLen() > maxRSABits
	case *dsa.PublicKey:
		return max(key.P.BitLen(), key.G.BitLen(), key.Y.BitLen()) > maxDSABits || key.Q.BitLen() > maxDSAOrderBits
	case *elgamal.PublicKey:
		return key.P.BitLen() > maxRSABits
	}
	return false
}

// CanEncrypt reports whether the key has a part that is fit for encryption at that time.
func CanEncrypt(key *openpgp.Entity, at time.Time) bool {
	_, ok := key.EncryptionKey(at)
	return ok
}

// EncryptionEnd returns when the last subkey that can encrypt stops being
// usable, or zero if that never happens.
func EncryptionEnd(key *openpgp.Entity) time.Time {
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
		if CanEncrypt(key, end.Add(-time.Second)) && !CanEncrypt(key, end.Add(time.Second)) {
			return end
		}
	}
	return time.Time{}
}
