package udf

import (
	"crypto/rand"
	"errors"
	"fmt"
	"math/big"
)

// MaxShares is the most shares that one secret can be split into.
const MaxShares = 15

// Split returns count Shamir shares of a key or seed, any threshold of which
// give it back through [Recover]. Shares do not record which of the two it was.
func Split(secret UDF, threshold, count int) ([]UDF, error) {
	value := secret.Value()
	switch {
	case secret.Kind() != KindKey && secret.Kind() != KindSeed:
		return nil, fmt.Errorf("only a key (E) or a seed (Z) can be split, and this is of kind %q", secret.Kind())
	case len(value) == 0 || len(value) > maxSecretOctets:
		return nil, fmt.Errorf("a secret to split has 1 to %d octets, and this has %d", maxSecretOctets, len(value))
	case count < 1 || count > MaxShares:
		return nil, fmt.Errorf("the number of shares must be from 1 to %d, not %d", MaxShares, count)
	case threshold < 1 || threshold > count:
		return nil, fmt.Errorf("the threshold must be from 1 to the number of shares, %d, not %d", count, threshold)
	}
	again, err := FromValue(secret.Kind(), value)
	if err != nil {
		return nil, err
	}
	// The text of a key names its file on a server, so it must come back the same.
	if again != secret {
		return nil, errors.New("the secret's text has spare bits that shares cannot hold; check it for a lost or extra character")
	}
	prime := sharePrime(len(value))
	for {
		coefficients := []*big.Int{new(big.Int).SetBytes(value)}
		for len(coefficients) < threshold {
			coefficient, err := rand.Int(rand.Reader, prime)
			if err != nil {
				return nil, err
			}
			coefficients = append(coefficients, coefficient)
		}
		if shares, fit := evaluateShares(coefficients, prime, len(value), count); fit {
			return shares, nil
		}
	}
}

// evaluateShares evaluates a polynomial at 1 to count. The prime is a little too large
// for size octets, so a result may not fit.
func evaluateShares(coefficients []*big.Int, prime *big.Int, size, count int) (shares []UDF, fit bool) {
	for x := 1; x <= count; x++ {
		y := new(big.Int)
		for i := len(coefficients) - 1; i >= 0; i-- {
			y.Mul(y, big.NewInt(int64(x))).Add(y, coefficients[i]).Mod(y, prime)
		}
		if y.BitLen() > 8*size {
			return nil, false
		}
		header := byte(len(coefficients)<<4 | (x - 1))
		shares = append(shares, encode(shareOctet, append([]byte{header}, y.FillBytes(make([]byte, size))...)))
	}
	return shares, true
}

// sharePrime returns the modulus for a secret of size octets.
func sharePrime(size int) *big.Int {
	return nextPrime(new(big.Int).Lsh(big.NewInt(1), uint(8*size)))
}

// nextPrime returns the first odd prime above n.
func nextPrime(n *big.Int) *big.Int {
	const rounds = 8 // beside the Baillie-PSW test, which has no known failure
	candidate := new(big.Int).Add(n, big.NewInt(1))
	candidate.SetBit(candidate, 0, 1)
	for two := big.NewInt(2); !candidate.ProbablyPrime(rounds); {
		candidate.Add(candidate, two)
	}
	return candidate
}
