package udf

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"math/big"
	"sync"
)

const (
	rsaExponent        = 65537
	draft13PrimeOctets = 32
)

func (d derivation) primeOctets() int {
	if d.Draft13 {
		return draft13PrimeOctets
	}
	return map[Algorithm]int{RSA2048: 128, RSA3072: 192, RSA4096: 256}[d.Algorithm]
}

// startingPoints returns the numbers that p and q are the next primes after.
func (d derivation) startingPoints() (p, q *big.Int, err error) {
	forP, errP := d.expand("p", d.primeOctets())
	forQ, errQ := d.expand("q", d.primeOctets())
	return new(big.Int).SetBytes(forP), new(big.Int).SetBytes(forQ), errors.Join(errP, errQ)
}

// givesFullModulus matters because the draft does not set the primes' top bits,
// and much software refuses a key of 2047 bits.
func (d derivation) givesFullModulus() (bool, error) {
	p, q, err := d.startingPoints()
	return p.Mul(p, q).BitLen() == 2*8*d.primeOctets(), err
}

func (d derivation) rsaKey() ([]byte, keyForms, error) {
	p, q, err := d.startingPoints()
	if err != nil {
		return nil, nil, err
	}
	var other sync.WaitGroup
	other.Go(func() { p = nextRSAPrime(p) })
	q = nextRSAPrime(q)
	other.Wait()

	size := d.primeOctets()
	if max(p.BitLen(), q.BitLen()) > 8*size {
		return nil, nil, errors.New("a prime is too large")
	}
	raw := append(p.FillBytes(make([]byte, size)), q.FillBytes(make([]byte, size))...)
	if d.Draft13 {
		return raw, toyRSAKey{}, nil
	}
	one := big.NewInt(1)
	p1, q1 := new(big.Int).Sub(p, one), new(big.Int).Sub(q, one)
	lambda := new(big.Int).Mul(p1, q1)
	lambda.Div(lambda, new(big.Int).GCD(nil, nil, p1, q1))
	key := &rsa.PrivateKey{
		PublicKey: rsa.PublicKey{N: new(big.Int).Mul(p, q), E: rsaExponent},
		D:         new(big.Int).ModInverse(big.NewInt(rsaExponent), lambda),
		Primes:    []*big.Int{p, q},
	}
	key.Precompute()
	return raw, standardKey{key}, key.Validate()
}

// nextRSAPrime passes over the rare prime for which the exponent has no inverse.
func nextRSAPrime(n *big.Int) *big.Int {
	for {
		n = nextPrime(n)
		if new(big.Int).Mod(n, big.NewInt(rsaExponent)).Int64() != 1 {
			return n
		}
	}
}

type toyRSAKey struct{}

var errToyRSA = errors.New("the RSA primes of draft 13's examples have 256 bits, so only their raw form is given")

func (toyRSAKey) pkcs8() ([]byte, error)         { return nil, errToyRSA }
func (toyRSAKey) publicKeyInfo() ([]byte, error) { return nil, errToyRSA }
func (toyRSAKey) signer() (crypto.Signer, error) { return nil, errToyRSA }
