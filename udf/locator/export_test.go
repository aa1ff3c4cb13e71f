package locator

// DecryptWithSeed is for examples that give the seed and no key.
func DecryptWithSeed(seed, data []byte) ([]byte, error) {
	e, err := parseEnvelope(data)
	if err != nil {
		return nil, err
	}
	return decrypt(seed, e.header.Salt, e.payload)
}
