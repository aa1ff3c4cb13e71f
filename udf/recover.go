package udf

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
)

// A point is a parsed share.
type point struct {
	threshold, size int
	x               int64
	y               *big.Int
}

// Recover returns the secret behind shares, as a key. For a seed, pass the
// key's [UDF.Value] to [FromValue].
//
// Shares have no checksum. Among exactly as many as are needed, one that is
// mistyped or from another split of the same shape gives a wrong secret and no
// error. One share more exposes that, and two more say which it is. Errors
// number the shares from 1, in the order given.
func Recover(shares ...UDF) (UDF, error) {
	points, err := parseShares(shares)
	if err != nil {
		return UDF{}, err
	}
	threshold, size := points[0].threshold, points[0].size
	if len(points) < threshold {
		return UDF{}, fmt.Errorf("too few shares: %d given and %d needed", len(points), threshold)
	}
	prime := sharePrime(size)
	if !agree(points, prime) {
		return UDF{}, disagreement(points, prime)
	}
	secret := interpolate(points[:threshold], 0, prime)
	if secret.BitLen() > 8*size {
		return UDF{}, errSharesDisagree
	}
	return encode(keyOctet, secret.FillBytes(make([]byte, size))), nil
}

var errSharesDisagree = errors.New("the shares disagree: one is mistyped, or they are mixed from different splits")

func parseShares(shares []UDF) (points []point, err error) {
	if len(shares) == 0 {
		return nil, errors.New("too few shares: none given")
	}
	for i, share := range shares {
		p, err := parseShare(share)
		if err != nil {
			return nil, fmt.Errorf("share %d: %w", i+1, err)
		}
		points = append(points, p)
		first := points[0]
		twin := slices.IndexFunc(points, func(other point) bool { return other.x == p.x })
		switch {
		case p.threshold != first.threshold:
			return nil, fmt.Errorf("mixed shares: share 1 has a threshold of %d and share %d of %d", first.threshold, i+1, p.threshold)
		case p.size != first.size:
			return nil, fmt.Errorf("mixed shares, or a lost character: share 1 has %d characters and share %d has %d", len(shares[0].chars), i+1, len(share.chars))
		case twin < i && points[twin].y.Cmp(p.y) == 0:
			return nil, fmt.Errorf("repeated share: shares %d and %d are the same", twin+1, i+1)
		case twin < i:
			return nil, fmt.Errorf("mixed or mistyped shares: shares %d and %d have the same number and different values", twin+1, i+1)
		}
	}
	return points, nil
}

func parseShare(share UDF) (point, error) {
	if err := share.expect(KindShare); err != nil {
		return point{}, err
	}
	value := share.Value()
	if len(value) < 2 || len(value) > 1+maxSecretOctets {
		return point{}, fmt.Errorf("no share has %d characters", len(share.chars))
	}
	p := point{threshold: int(value[0] >> 4), size: len(value) - 1, x: int64(value[0]&0xf) + 1, y: new(big.Int).SetBytes(value[1:])}
	if p.threshold == 0 {
		return point{}, errors.New("its threshold is 0, so its first group is mistyped")
	}
	return p, nil
}

// agree reports whether the surplus points lie on the polynomial of the others.
func agree(points []point, prime *big.Int) bool {
	basis, surplus := points[:points[0].threshold], points[points[0].threshold:]
	return !slices.ContainsFunc(surplus, func(p point) bool { return interpolate(basis, p.x, prime).Cmp(p.y) != 0 })
}

func disagreement(points []point, prime *big.Int) error {
	// With fewer, the rest would agree whichever was left out.
	if len(points) >= points[0].threshold+2 {
		for i := range points {
			if agree(slices.Concat(points[:i], points[i+1:]), prime) {
				return fmt.Errorf("share %d disagrees with the rest: it is mistyped, or mixed in from another split", i+1)
			}
		}
	}
	return errSharesDisagree
}

// interpolate is Lagrange's formula. The points differ in x, by less than any prime in use.
func interpolate(points []point, x int64, prime *big.Int) *big.Int {
	sum := new(big.Int)
	for _, p := range points {
		numerator, denominator := new(big.Int).Set(p.y), big.NewInt(1)
		for _, other := range points {
			if other.x != p.x {
				numerator.Mul(numerator, big.NewInt(x-other.x))
				denominator.Mul(denominator, big.NewInt(p.x-other.x))
			}
		}
		sum.Add(sum, numerator.Mul(numerator, denominator.ModInverse(denominator, prime)))
	}
	return sum.Mod(sum, prime)
}
