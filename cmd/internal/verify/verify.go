// Package verify checks content against a name for it, and says why a near miss
// fails: an editor's change, another content type, or a key in place of its file.
//
// [Fingerprint.Read] is for a UDF, [HashName] for an ni: name, and [Policy] for the
// labels of a strong name. Content of any size is read once, in little memory.
package verify

import (
	"errors"
	"fmt"
	"io"

	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
	"github.com/strongname/strongname/udf/ni"
)

// A Fingerprint is a digest or an authenticator, with what is needed to check it.
type Fingerprint struct {
	UDF udf.UDF
	// Types are the content types to try.
	Types []string
	// Key is for an authenticator.
	Key string
}

// PolicyTypes returns the content types that a strong name can stand for.
func PolicyTypes() (types []string) {
	for _, kind := range policy.Types() {
		types = append(types, string(kind))
	}
	return types
}

// CheckUsable refuses a fingerprint that nothing could match, so that it need not wait for a large file.
func (f Fingerprint) CheckUsable() error {
	if err := f.verifyAs(f.UDF.Hash().Sum(nil), ""); !errors.Is(err, udf.ErrMismatch) {
		return err
	}
	return nil
}

// Read returns the input's hash and the type that it matches as, or else [udf.ErrMismatch].
func (f Fingerprint) Read(input io.Reader) (content udf.Content, contentType string, err error) {
	var small smallFile
	if content, err = f.UDF.Hash().SumReader(io.TeeReader(input, &small)); err != nil {
		return content, "", err
	}
	if matched := f.matchingType(content); matched != "" {
		return content, matched, nil
	}
	if edit := textfile.FindEdit(small.data, f.matches); edit != "" {
		return content, "", editedError(udf.ErrMismatch, edit)
	}
	err = fmt.Errorf("%w as %s", udf.ErrMismatch, f.Types[0])
	if len(f.Types) > 1 {
		err = fmt.Errorf("%w under any usual type; if it has another, give --type", udf.ErrMismatch)
	}
	if f.Key != "" {
		err = fmt.Errorf("%w; or the key is wrong: its case and dashes count", err)
	}
	return content, "", err
}

func (f Fingerprint) verifyAs(content udf.Content, contentType string) error {
	if f.Key != "" {
		return content.VerifyAuthenticator(f.UDF, contentType, f.Key)
	}
	return content.Verify(f.UDF, contentType)
}

func (f Fingerprint) matchingType(content udf.Content) string {
	for _, contentType := range f.Types {
		if f.verifyAs(content, contentType) == nil {
			return contentType
		}
	}
	return ""
}

func (f Fingerprint) matches(data []byte) bool { return f.matchingType(f.UDF.Hash().Sum(data)) != "" }

// Policy returns the document that one of a name's labels is for, and the domain to store it under.
func Policy(strong name.Name, data []byte) (*policy.Document, string, error) {
	for _, label := range strong.Labels() {
		if err := label.Fingerprint.CheckStrength(); err != nil {
			return nil, "", err
		}
		f, hash := Fingerprint{UDF: label.Fingerprint, Types: PolicyTypes()}, label.Fingerprint.Hash()
		kind, domains := f.matchingType(hash.Sum(data)), label.SearchDomains()
		if kind != "" && len(domains) > 0 {
			document, err := policy.Parse(policy.Type(kind), hash, data)
			return document, domains[0], err
		}
		if edit := textfile.FindEdit(data, f.matches); edit != "" {
			return nil, "", editedError(udf.ErrMismatch, edit)
		}
	}
	return nil, "", udf.ErrMismatch
}

// HashName returns [ni.ErrMismatch] unless the input is what n names.
func HashName(n ni.Name, input io.Reader) error {
	var small smallFile
	found, err := ni.SumReader(n.Algorithm(), io.TeeReader(input, &small))
	switch {
	case err != nil:
		return err
	case found.Equal(n):
		return nil
	case small.tooLarge:
		return ni.ErrMismatch
	}
	if key, err := keyfile.Parse(small.data); err == nil && n.Matches(key.Info) {
		return fmt.Errorf("%w, but the key in it does; give --key", ni.ErrMismatch)
	}
	if edit := textfile.FindEdit(small.data, n.Matches); edit != "" {
		return editedError(ni.ErrMismatch, edit)
	}
	return ni.ErrMismatch
}

func editedError(mismatch error, edit string) error {
	return fmt.Errorf("%w, but would without an editor's change: %s", mismatch, edit)
}

// A smallFile keeps what is written to it, or nothing once that is too much to have been edited by hand.
type smallFile struct {
	data     []byte
	tooLarge bool
}

func (f *smallFile) Write(data []byte) (int, error) {
	if f.tooLarge || len(f.data)+len(data) > 4*policy.MaxDocumentSize {
		f.data, f.tooLarge = nil, true
	} else {
		f.data = append(f.data, data...)
	}
	return len(data), nil
}
