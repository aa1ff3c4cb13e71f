package authoring

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"

	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
	"github.com/strongname/strongname/udf/ni"
)

// Fingerprints returns every precision of a document that fits a label and is
// strong enough, the longest first.
func Fingerprints(document *policy.Document) (fingerprints []udf.UDF) {
	const groupBits = 20
	for bits := name.MaxPrecision; ; bits -= groupBits {
		fingerprint, err := document.Digest().Truncate(bits)
		if err != nil || document.Type().CheckStrength(fingerprint) != nil {
			return fingerprints
		}
		fingerprints = append(fingerprints, fingerprint)
	}
}

// Publish writes a document, and an authority's update, under a web server's
// root. It does so for all of Fingerprints, so nobody has to remember which were
// handed out. It removes nothing.
func Publish(root string, document *policy.Document) (paths []string, _ error) {
	if end := document.Expires(); !end.IsZero() && !end.After(time.Now()) {
		return nil, fmt.Errorf("it expired at %s", end.UTC().Format(time.RFC3339))
	}
	paths = pathsOf(root, document)
	// Names under the other hash must not be left with older rules.
	otherHash := udf.SHA3
	if document.Digest().Hash() == udf.SHA3 {
		otherHash = udf.SHA2
	}
	if twin, err := policy.Parse(document.Type(), otherHash, document.Bytes()); err == nil {
		twinPaths := pathsOf(root, twin)
		if _, err := os.Stat(twinPaths[0]); err == nil {
			paths = append(paths, twinPaths...)
		}
	}
	for _, path := range paths {
		if err := checkAgainstPublished(document, path+policy.UpdateSuffix); err != nil {
			return nil, err
		}
	}
	for _, path := range paths {
		// Rules first: whoever finds an authority without them takes the name for invalid.
		if update := document.Update(); update != nil {
			if err := ReplaceFile(path+policy.UpdateSuffix, update); err != nil {
				return nil, err
			}
		}
		if err := ReplaceFile(path, document.Bytes()); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

func pathsOf(root string, document *policy.Document) (paths []string) {
	for _, fingerprint := range Fingerprints(document) {
		identifier, _ := locator.Identifier(fingerprint, locator.IdentifierType) // every digest has one
		paths = append(paths, filepath.Join(root, locator.WellKnownPath, identifier.String()))
	}
	return paths
}

func checkAgainstPublished(document *policy.Document, updatePath string) error {
	if document.Type() != policy.TypeAuthority {
		return nil
	}
	var update []byte // a missing or broken one can only be improved on
	if file, err := os.Open(updatePath); err == nil {
		defer file.Close()
		update, _ = textfile.ReadAtMost(file, updatePath, policy.MaxUpdateSize)
	}
	published, err := document.WithUpdate(update)
	switch {
	case document.Update() == nil && err != nil:
		return errors.New("an authority needs signed rules, or its names are invalid; give them with --update")
	case document.Update() != nil && err == nil:
		return document.CheckReplaces(published)
	}
	return nil
}

// PublishNamed puts data where its ni: name leads, and returns that name.
func PublishNamed(root string, data []byte) (ni.Name, error) {
	if holdsSecret(data) {
		return ni.Name{}, errors.New("it holds a private key or a seed, so it is not published")
	}
	hashName := PinOf(data)
	return hashName, ReplaceFile(filepath.Join(root, hashName.WellKnownPath()), data)
}

func holdsSecret(data []byte) bool {
	text, _ := textfile.Decode(data) // binary forms are tried too
	key, _ := keyfile.Parse(data)
	ring, _ := readOpenPGP(data)
	values, _ := udflist.Parse(string(text))
	return bytes.Contains(text, []byte("PRIVATE KEY")) || key.Signer != nil ||
		slices.ContainsFunc(ring, func(e *openpgp.Entity) bool { return e.PrivateKey != nil }) ||
		slices.ContainsFunc(values, func(u locator.URI) bool { return u.Value.Kind() != udf.KindDigest })
}

// makePublicDirs overrides the umask, since the web server is another user.
func makePublicDirs(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makePublicDirs(filepath.Dir(dir)); err != nil {
		return err
	}
	return cmp.Or(os.Mkdir(dir, 0o700), os.Chmod(dir, 0o755)) //nolint:gosec // a web server must read it
}

// ReplaceFile writes a file that anyone may read. A reader gets the old or the
// new, and never a part.
func ReplaceFile(path string, data []byte) error {
	if err := makePublicDirs(filepath.Dir(path)); err != nil {
		return err
	}
	temp := filepath.Join(filepath.Dir(path), ".new-"+rand.Text())
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Chmod(0o644), file.Sync(), file.Close()); err == nil {
		err = os.Rename(temp, path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(temp))
	}
	return nil
}
