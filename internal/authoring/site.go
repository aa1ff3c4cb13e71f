package authoring

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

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
	for _, fingerprint := range Fingerprints(document) {
		identifier, err := locator.Identifier(fingerprint, locator.IdentifierType)
		if err != nil {
			return nil, err
		}
		path := filepath.Join(root, locator.WellKnownPath, identifier.String())
		if err := checkAgainstPublished(document, path+policy.UpdateSuffix); err != nil {
			return nil, err
		}
		paths = append(paths, path)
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

func checkAgainstPublished(document *policy.Document, updatePath string) error {
	if document.Type() != policy.TypeAuthority {
		return nil
	}
	update, _ := os.ReadFile(updatePath) // a missing or broken one can only be improved on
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
	hashName := PinOf(data)
	return hashName, ReplaceFile(filepath.Join(root, hashName.WellKnownPath()), data)
}

// ReplaceFile writes a file that anyone may read. A reader gets the old or the
// new, and never a part.
func ReplaceFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil { //nolint:gosec // a web server must read it
		return err
	}
	temp := filepath.Join(filepath.Dir(path), ".new-"+rand.Text())
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644) //nolint:gosec // as above
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(temp, path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(temp))
	}
	return nil
}
