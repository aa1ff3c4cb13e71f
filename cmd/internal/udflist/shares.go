package udflist

import (
	"errors"
	"fmt"
	"slices"

	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// Combine returns the one value in a list, or what the shares in it recover to.
// As shares do not say, kind is whether that is a key or a seed.
func Combine(kind udf.Kind, uris []locator.URI) (_ locator.URI, err error) {
	if !slices.ContainsFunc(uris, func(uri locator.URI) bool { return uri.Value.Kind() == udf.KindShare }) {
		if len(uris) != 1 {
			return locator.URI{}, fmt.Errorf("one UDF or a set of shares is needed, and there are %d UDFs", len(uris))
		}
		return uris[0], nil
	}
	var whole locator.URI
	for _, uri := range uris {
		if whole.Host == "" {
			whole.Host = uri.Host
		} else if uri.Host != "" && uri.Host != whole.Host {
			return locator.URI{}, errors.New("mixed shares: they name different hosts")
		}
	}
	whole.Value, err = Recover(kind, uris)
	return whole, err
}

// Recover takes shares alone, and ignores their hosts.
func Recover(kind udf.Kind, uris []locator.URI) (udf.UDF, error) {
	var shares []udf.UDF
	for _, uri := range uris {
		shares = append(shares, uri.Value)
	}
	key, err := udf.Recover(shares...)
	if err != nil {
		return udf.UDF{}, err
	}
	secret, err := udf.FromValue(kind, key.Value())
	if err != nil {
		return udf.UDF{}, fmt.Errorf("the shares give no %s: they are mixed, mistyped or those of a key", kind)
	}
	return secret, nil
}
