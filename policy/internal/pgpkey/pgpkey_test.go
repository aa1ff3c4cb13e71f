package pgpkey

import (
	"bytes"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	. "github.com/strongname/strongname/internal/testkit"
)

func export(t *testing.T, config packet.Config) []byte {
	var data bytes.Buffer
	NoError(t, Must(openpgp.NewEntity("", "", "alice@example.test", &config)).Serialize(&data))
	return data.Bytes()
}

func TestAKeyEncryptsUntilItsEnd(t *testing.T) {
	key := Must(new(Reader).Parse(export(t, packet.Config{Algorithm: packet.PubKeyAlgoEdDSA, KeyLifetimeSecs: 3600})))
	end := EncryptionEnd(key)
	Equal(t, "lifetime", end.Sub(key.PrimaryKey.CreationTime), time.Hour)
	Equal(t, "before the end", CanEncrypt(key, end.Add(-time.Second)), true)
	Equal(t, "after it", CanEncrypt(key, end.Add(time.Second)), false)
}

func TestOneReaderCountsTheSlowSignaturesOfAllItsKeys(t *testing.T) {
	var reader Reader
	twoSignatures := export(t, packet.Config{Algorithm: packet.PubKeyAlgoECDSA, Curve: packet.CurveNistP256})
	for range 50 {
		Must(reader.Parse(twoSignatures))
	}
	_, err := reader.Parse(twoSignatures)
	ErrorContains(t, err, "more than 100")
}
