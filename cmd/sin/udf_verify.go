package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

func newUDFVerifyCommand() *cobra.Command {
	var contentType string
	var key macKeyFlags
	cmd := &cobra.Command{
		Use:   "verify [--type TYPE] [--key KEY | --key-file FILE] UDF FILE",
		Short: "Check a file against a fingerprint or an authenticator",
		Long: `Check a file against a fingerprint, or with its key against an authenticator.
"-" is standard input. Without --type, the types of policy documents are tried, and
then text/plain and application/octet-stream.`,
		Example: `  sin udf verify --type text/plain MDDK-7N6A-727A-JZNO-STRX-XKS7-DJAF note.txt
  sin udf verify mm--FINGERPRINT policy.json
  sin udf verify --key-file nonce.txt AUTHENTICATOR note.txt`,
		Args: exactly("UDF", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := newClaim(args[0], contentType)
			if err != nil {
				return err
			}
			if c.key, err = key.readFor(cmd, c.fingerprint, args[1]); err != nil {
				return err
			}
			_, matched, err := c.verifyFile(cmd, args[1])
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: matches as %s (%d bits, work factor %d)\n", matched, c.fingerprint.Precision(), c.fingerprint.WorkFactor())
			return err
		},
	}
	cmd.Flags().StringVar(&contentType, "type", "", "the content `TYPE` that the fingerprint was made with")
	key.register(cmd)
	return cmd
}

// A claim is that content has a fingerprint under one of some types.
type claim struct {
	fingerprint udf.UDF
	types       []string
	key         string // for an authenticator
}

func newClaim(text, contentType string) (claim, error) {
	uris, err := udflist.Parse(trimUDF(text))
	if err != nil {
		if _, statErr := os.Stat(text); statErr == nil {
			return claim{}, cli.Usagef("%s is a file; give the fingerprint itself first, and then the file", text)
		}
		return claim{}, cli.Usagef("the fingerprint: %w", err)
	}
	if len(uris) > 1 {
		return claim{}, cli.Usagef("give one fingerprint, not %d", len(uris))
	}
	if contentType == "" {
		return claim{fingerprint: uris[0].Value, types: append(policyTypes(), "text/plain", "application/octet-stream")}, nil
	}
	return claim{fingerprint: uris[0].Value, types: []string{contentType}}, nil
}

// trimUDF removes what stands before a UDF in a label or a URI.
func trimUDF(text string) string {
	text = strings.TrimSpace(text)
	if strings.Contains(text, "/") {
		return text // a locator is parsed whole
	}
	for _, prefix := range []string{name.Prefix, "udf:"} {
		if len(text) > len(prefix) && strings.EqualFold(text[:len(prefix)], prefix) {
			return text[len(prefix):]
		}
	}
	return text
}

func policyTypes() (types []string) {
	for _, kind := range policy.Types() {
		types = append(types, string(kind))
	}
	return types
}

// verifyFile returns the file's hash and the type that it matches as.
func (c claim) verifyFile(cmd *cobra.Command, path string) (content udf.Content, matched string, err error) {
	hash := c.fingerprint.Hash()
	// Tried on no data first, so that a useless fingerprint does not wait for a large file.
	if err := c.verify(hash.Sum(nil), ""); err != nil && !errors.Is(err, udf.ErrMismatch) {
		return content, "", err
	}
	var head headBuffer
	if content, err = hashInput(cmd, path, hash, &head); err != nil {
		return content, "", err
	}
	if matched := c.matchingType(content); matched != "" {
		return content, matched, nil
	}
	edit := textfile.FindEdit(head.whole(), func(original []byte) bool { return c.matchingType(hash.Sum(original)) != "" })
	switch {
	case edit != "":
		return content, "", fmt.Errorf("%w, but would without an editor's change: %s", udf.ErrMismatch, edit)
	case len(c.types) > 1:
		err = fmt.Errorf("%w under any usual type; if it has another, give --type", udf.ErrMismatch)
	default:
		err = fmt.Errorf("%w as %s", udf.ErrMismatch, c.types[0])
	}
	if c.key != "" {
		err = fmt.Errorf("%w; or the key is wrong: its case and dashes count", err)
	}
	return content, "", err
}

func (c claim) verify(content udf.Content, contentType string) error {
	if c.key != "" {
		return content.VerifyAuthenticator(c.fingerprint, contentType, c.key)
	}
	return content.Verify(c.fingerprint, contentType)
}

func (c claim) matchingType(content udf.Content) string {
	for _, contentType := range c.types {
		if c.verify(content, contentType) == nil {
			return contentType
		}
	}
	return ""
}

// headBuffer keeps what is written to it, as long as that is no more than a small file.
type headBuffer struct {
	data     []byte
	overflow bool
}

func (h *headBuffer) Write(data []byte) (int, error) {
	if h.overflow = h.overflow || len(h.data)+len(data) > 4*policy.MaxDocumentSize; !h.overflow {
		h.data = append(h.data, data...)
	}
	return len(data), nil
}

func (h *headBuffer) whole() []byte {
	if h.overflow {
		return nil
	}
	return h.data
}
