package authoring

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"github.com/strongname/strongname/internal/textfile"
)

// unpaste undoes what web pages and mail clients do to a key.
var unpaste = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ")

// readOpenPGP returns no keys and no error for a file that is not OpenPGP at all.
func readOpenPGP(data []byte) (all openpgp.EntityList, _ error) {
	const armourStart = "-----BEGIN PGP "
	if keys, err := openpgp.ReadKeyRing(bytes.NewReader(data)); err == nil && len(keys) > 0 {
		return keys, nil
	}
	text, _ := textfile.Decode(data) // what is not text is not armoured
	// The library would read only the first block of several.
	for _, block := range strings.Split(unpaste.Replace(string(text)), armourStart)[1:] {
		keys, err := openpgp.ReadArmoredKeyRing(strings.NewReader(armourStart + block))
		if err != nil {
			return nil, fmt.Errorf("its OpenPGP block cannot be read: %w", err)
		}
		all = append(all, keys...)
	}
	return all, nil
}

func (d *Draft) addOpenPGP(keys openpgp.EntityList, local string) error {
	for _, key := range keys {
		if _, ok := key.EncryptionKey(time.Now()); !ok {
			return fmt.Errorf("the OpenPGP key %X is revoked, expired or not for encryption", key.PrimaryKey.Fingerprint)
		}
		var addresses []string
		for _, identity := range key.Identities {
			// Other people's certifications add size, and a Checker makes no use of them.
			identity.Signatures = slices.DeleteFunc(identity.Signatures, func(s *packet.Signature) bool { return !s.CheckKeyIdOrFingerprint(key.PrimaryKey) })
			if !identity.Revoked(time.Now()) {
				addresses = append(addresses, identity.UserId.Email)
			}
		}
		var public bytes.Buffer // Serialize leaves out any secret part
		if err := errors.Join(key.Serialize(&public), d.addRecipient(local, addresses, Recipient{OpenPGP: public.Bytes()})); err != nil {
			return err
		}
	}
	return nil
}
