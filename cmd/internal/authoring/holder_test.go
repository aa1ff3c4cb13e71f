package authoring

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestAShortRSAKeyCannotBeAHolder(t *testing.T) {
	key := Must(rsa.GenerateKey(rand.Reader, 2040)) //nolint:gosec // it must be refused
	_, err := ParseHolder(x509.MarshalPKCS1PublicKey(&key.PublicKey))
	ErrorContains(t, err, "2040 bits and the least is 2048")
}
