package udf

import (
	"crypto"
	"crypto/sha3"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"

	"github.com/cloudflare/circl/dh/x448"
	"github.com/cloudflare/circl/ecc/goldilocks"
)

// RFC 8410 section 3.
var (
	x448ID  = pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 3, 101, 111}}
	ed448ID = pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 3, 101, 113}}
)

type x448Key x448.Key

func (k x448Key) signer() (crypto.Signer, error) { return nil, errCannotSign }

func (k x448Key) pkcs8() ([]byte, error) {
	inner, err := asn1.Marshal(k[:])
	if err != nil {
		return nil, err
	}
	return asn1.Marshal(struct {
		Version   int
		Algorithm pkix.AlgorithmIdentifier
		Key       []byte
	}{0, x448ID, inner})
}

func (k x448Key) publicKeyInfo() ([]byte, error) {
	var public x448.Key
	x448.KeyGen(&public, (*x448.Key)(&k))
	return marshalPublicKey(x448ID, public[:])
}

type ed448Key []byte

var errShortEd448 = errors.New("a derived Ed448 key has 56 octets and not the standard 57, so only its raw and public forms exist")

func (k ed448Key) signer() (crypto.Signer, error) { return nil, errShortEd448 }
func (k ed448Key) pkcs8() ([]byte, error)         { return nil, errShortEd448 }

// publicKeyInfo takes the steps of RFC 8032 section 5.2.5 one by one, because
// the library's Ed448 accepts no key of this length.
func (k ed448Key) publicKeyInfo() ([]byte, error) {
	const size = 57
	pruned := sha3.SumSHAKE256(k, size)
	pruned[0] &^= 3
	pruned[size-2] |= 0x80
	pruned[size-1] = 0
	var scalar goldilocks.Scalar
	scalar.FromBytes(pruned)
	public, err := goldilocks.Curve{}.ScalarBaseMult(&scalar).MarshalBinary()
	if err != nil {
		return nil, err
	}
	return marshalPublicKey(ed448ID, public)
}

func marshalPublicKey(algorithm pkix.AlgorithmIdentifier, public []byte) ([]byte, error) {
	return asn1.Marshal(struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}{algorithm, asn1.BitString{Bytes: public, BitLength: 8 * len(public)}})
}
