package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

func newUDFVerifyCommand() *cobra.Command {
	var contentType string
	cmd := &cobra.Command{
		Use:   "verify [--type TYPE] UDF FILE",
		Short: "Check a file against a fingerprint",
		Long: `Check a file against a fingerprint. "-" is standard input.
Without --type, the types of policy documents are tried, and then text/plain
and application/octet-stream.`,
		Example: `  sin udf verify --type text/plain MDDK-7N6A-727A-JZNO-STRX-XKS7-DJAF note.txt
  sin udf verify mm--FINGERPRINT policy.json`,
		Args: exactly("UDF", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			fingerprint, err := udf.Parse(trimUDF(args[0]))
			if err != nil {
				return usagef("the fingerprint: %w", err)
			}
			if err := fingerprint.CheckStrength(); err != nil {
				return err
			}
			types := []string{contentType}
			if contentType == "" {
				types = likelyTypes()
			}
			return verifyFile(cmd, fingerprint, types, args[1])
		},
	}
	cmd.Flags().StringVar(&contentType, "type", "", "the content `TYPE` that the fingerprint was made with")
	return cmd
}

// trimUDF removes what stands before a UDF in a label or a URI.
func trimUDF(text string) string {
	text = strings.TrimSpace(text)
	for _, prefix := range []string{name.Prefix, "udf:"} {
		if len(text) > len(prefix) && strings.EqualFold(text[:len(prefix)], prefix) {
			return text[len(prefix):]
		}
	}
	return text
}

func likelyTypes() (types []string) {
	for _, kind := range policy.Types() {
		types = append(types, string(kind))
	}
	return append(types, "text/plain", "application/octet-stream")
}

func verifyFile(cmd *cobra.Command, fingerprint udf.UDF, types []string, path string) error {
	var head headBuffer
	content, err := hashInput(cmd, path, fingerprint.Hash(), &head)
	if err != nil {
		return err
	}
	if matched := matchingType(content, fingerprint, types); matched != "" {
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "ok: matches as %s (%d bits, work factor %d)\n", matched, fingerprint.Precision(), fingerprint.WorkFactor())
		return err
	}
	if edit := textfile.FindEdit(head.whole(), func(original []byte) bool {
		return matchingType(fingerprint.Hash().Sum(original), fingerprint, types) != ""
	}); edit != "" {
		return fmt.Errorf("%w, but would without an editor's change: %s", udf.ErrMismatch, edit)
	}
	if len(types) > 1 {
		return errors.New("content does not match the fingerprint under any usual type; if it has another, give --type")
	}
	return fmt.Errorf("%w as %s", udf.ErrMismatch, types[0])
}

func matchingType(content udf.Content, fingerprint udf.UDF, types []string) string {
	for _, contentType := range types {
		if content.Verify(fingerprint, contentType) == nil {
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
