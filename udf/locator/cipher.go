package locator

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"slices"

	"github.com/strongname/strongname/udf"
)

// The labels and hashes here are those of DARE's examples, which its prose contradicts.
const (
	cipherName = "A256CBC"
	aesKeySize = 32
)

func wrappingKey(key udf.UDF) ([]byte, error) {
	return hkdf.Key(sha512.New, key.Value(), nil, "", aesKeySize)
}

func payloadCipher(seed, salt []byte) (block cipher.Block, iv []byte, err error) {
	key, err := hkdf.Key(sha256.New, seed, salt, "encrypt", aesKeySize)
	if err != nil {
		return nil, nil, err
	}
	if iv, err = hkdf.Key(sha256.New, seed, salt, "iv", aes.BlockSize); err != nil {
		return nil, nil, err
	}
	block, err = aes.NewCipher(key)
	return block, iv, err
}

func padding(length int) []byte { return bytes.Repeat([]byte{byte(length)}, length) }

func encrypt(seed, salt, data []byte) ([]byte, error) {
	block, iv, err := payloadCipher(seed, salt)
	if err != nil {
		return nil, err
	}
	payload := slices.Concat(data, padding(aes.BlockSize-len(data)%aes.BlockSize))
	cipher.NewCBCEncrypter(block, iv).CryptBlocks(payload, payload)
	return payload, nil
}

var errDamaged = errors.New("the envelope's payload is damaged")

// decrypt works in place.
func decrypt(seed, salt, payload []byte) ([]byte, error) {
	if len(payload) == 0 || len(payload)%aes.BlockSize != 0 {
		return nil, errDamaged
	}
	block, iv, err := payloadCipher(seed, salt)
	if err != nil {
		return nil, err
	}
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(payload, payload)
	length := int(payload[len(payload)-1])
	if length == 0 || length > aes.BlockSize || !bytes.HasSuffix(payload, padding(length)) {
		return nil, errDamaged
	}
	return payload[:len(payload)-length], nil
}
