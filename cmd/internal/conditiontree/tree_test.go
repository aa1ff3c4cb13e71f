package conditiontree

import (
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy/condition"
)

func newSigner(label string) Member {
	_, key, _ := ed25519.GenerateKey(nil)
	member := Must(NewMember(FromFile(Must(x509.MarshalPKCS8PrivateKey(key)))))
	member.Label = label
	return member
}

func TestAKeyAndASignatureMadeElsewhereFulfillTwoOfThree(t *testing.T) {
	message, alice, bob, carol := []byte("order"), newSigner("alice"), newSigner("bob"), newSigner("carol")
	signedByBob := Must(NewMember(FromFile(Must(condition.Sign(bob.Key.Signer, message)).Binary())))
	signedByBob.Label = "bob's signature"
	tree := Tree{Threshold: 2}
	NoError(t, errors.Join(tree.Add(alice), tree.Add(signedByBob), tree.Add(Must(NewMember(Literal(carol.Condition.String()))))))
	NoError(t, Must(tree.Condition()).Verify(Must(tree.Fulfill(message)), message))

	_, err := tree.Fulfill([]byte("another order"))
	ErrorContains(t, err, "bob's signature")
	ErrorContains(t, tree.Add(bob), "bob is the same as bob's signature")
}
