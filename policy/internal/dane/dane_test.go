package dane

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"slices"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestAVerifierHasOneStringWhateverTheOrderOfTheRecords(t *testing.T) {
	a, b := append([]byte{3, 1, 1}, bytes.Repeat([]byte{1}, 32)...), append([]byte{2, 1, 1}, bytes.Repeat([]byte{2}, 32)...)
	text := func(name string, records ...[]byte) string { return NewVerifier(records, []string{name}).String() }
	Equal(t, "reordered", text("mx.test", a, b), text("mx.test", b, a))
	Equal(t, "with a record less", text("mx.test", a, b) == text("mx.test", a), false)
	Equal(t, "for another name", text("mx.test", a, b) == text("other.test", a, b), false)
}

func FuzzRecord(f *testing.F) {
	host := Must(sandbox.NewIdentity("mx.test", nil))
	digest := sha256.Sum256(host.PublicKey())
	f.Add(slices.Concat([]byte{3, 1, 1}, digest[:]))
	f.Add(slices.Concat([]byte{2, 1, 0}, host.PublicKey()))
	f.Add([]byte{3, 1, 2, 0})
	stranger := []*x509.Certificate{Must(sandbox.NewIdentity("mx.test", nil)).Certificate}
	f.Fuzz(func(t *testing.T, record []byte) {
		verifier := NewVerifier([][]byte{record}, []string{"mx.test"})
		Equal(t, "a stranger is refused", verifier.Verify(stranger) != nil, verifier.Authenticates())
	})
}
