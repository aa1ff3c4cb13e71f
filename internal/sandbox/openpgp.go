package sandbox

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// An OpenPGPKey is a fresh key pair.
type OpenPGPKey struct{ *openpgp.Entity }

// NewOpenPGPKey makes a key that was created an hour ago. A zero lifetime has no end.
func NewOpenPGPKey(address string, lifetime time.Duration) (OpenPGPKey, error) {
	entity, err := openpgp.NewEntity("", "", address, &packet.Config{
		Algorithm: packet.PubKeyAlgoEdDSA, KeyLifetimeSecs: uint32(lifetime.Seconds()), DefaultCipher: packet.CipherAES256,
		Time: func() time.Time { return time.Now().Add(-time.Hour) },
	})
	return OpenPGPKey{entity}, err
}

// Public returns the public key in binary.
func (k OpenPGPKey) Public() []byte {
	var data bytes.Buffer
	_ = k.Serialize(&data) // a buffer takes everything
	return data.Bytes()
}

// Decrypt opens the armoured block in a message.
func (k OpenPGPKey) Decrypt(message []byte) ([]byte, error) {
	block, err := armor.Decode(bytes.NewReader(message))
	if err != nil {
		return nil, errors.New("the message has no armoured block")
	}
	details, err := openpgp.ReadMessage(block.Body, openpgp.EntityList{k.Entity}, nil, nil)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(details.UnverifiedBody)
}
