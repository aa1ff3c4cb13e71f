package policy

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf/name"
)

const (
	rulesVersion = 1
	// Rules nest only a few levels deep. This bounds what "ext" can cost to scan.
	maxJSONDepth = 32
	// maxListLength is for lists whose members are compared with those of another.
	maxListLength = 256
)

// encoding/json would accept repeated keys and keys in any case, so that two
// readers could find different rules in one document. Its successor does not.
type rulesJSON struct {
	Version  int                       `json:"version"`
	Domains  []string                  `json:"domains"`
	Serial   *uint64                   `json:"serial"`
	NotAfter *string                   `json:"not_after"`
	Nonce    string                    `json:"nonce"`
	TLS      *tlsJSON                  `json:"tls"`
	Mail     mailJSON                  `json:"mail"`
	DNS      dnsJSON                   `json:"dns"`
	Ext      map[string]jsontext.Value `json:"ext"`
}

func parseJSONRules(data []byte) (r rules, err error) {
	j, err := decodeRules(data)
	if err != nil {
		return r, err
	}
	if len(j.Domains) == 0 || len(j.Domains) > maxListLength {
		return r, fmt.Errorf(`"domains" must list from 1 to %d domains`, maxListLength)
	}
	if r.domains, err = parseEach("domains", j.Domains, parseDomain); err != nil {
		return r, err
	}
	r.serial = j.Serial
	if j.NotAfter != nil {
		if r.notAfter, err = time.Parse(time.RFC3339, *j.NotAfter); err != nil || r.notAfter.Unix() <= 0 {
			return r, fmt.Errorf(`not_after must be a time such as "2030-01-01T00:00:00Z", not %q`, *j.NotAfter)
		}
	}
	if r.tls, err = j.TLS.parse(); err != nil {
		return r, err
	}
	if r.mail, err = j.Mail.parse(); err != nil {
		return r, err
	}
	r.anchors, r.records, err = j.DNS.parse(r.covers)
	return r, err
}

func decodeRules(data []byte) (j rulesJSON, err error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return j, err
	}
	if err := scanJSON(text); err != nil {
		return j, err
	}
	// The version comes first: a later one has keys that this one does not know.
	var header struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(text, &header); err != nil {
		return j, explainJSON(text, err)
	}
	if header.Version != rulesVersion {
		return j, fmt.Errorf(`it needs "version": %d, the only format that this version reads`, rulesVersion)
	}
	if err := json.Unmarshal(text, &j, json.RejectUnknownMembers(true)); err != nil {
		return j, explainJSON(text, err)
	}
	return j, nil
}

// scanJSON bounds nesting and refuses null, which would read as a rule left out.
func scanJSON(text []byte) error {
	decoder := jsontext.NewDecoder(bytes.NewReader(text))
	topKey := ""
	for {
		token, err := decoder.ReadToken()
		if _, tokens := decoder.StackIndex(decoder.StackDepth()); err == nil && decoder.StackDepth() == 1 && tokens%2 == 1 {
			topKey = token.String()
		}
		switch {
		case err == io.EOF: //nolint:errorlint // a wrapped EOF is a cut document
			return nil
		case err != nil:
			return explainJSON(text, err)
		case decoder.StackDepth() > maxJSONDepth:
			return fmt.Errorf("it is nested more than %d deep", maxJSONDepth)
		case token.Kind() == 'n' && (topKey != "ext" || decoder.StackDepth() < 2):
			return fmt.Errorf("line %d: %s is null", lineAt(text, decoder.InputOffset()), fieldName(decoder.StackPointer()))
		}
	}
}

func explainJSON(text []byte, err error) error {
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		if errors.Is(err, jsontext.ErrDuplicateName) {
			return fmt.Errorf("line %d: repeated key %s", lineAt(text, syntax.ByteOffset), fieldName(syntax.JSONPointer))
		}
		return fmt.Errorf("line %d: not JSON: %w", lineAt(text, syntax.ByteOffset), syntax.Err)
	}
	if meaning, ok := errors.AsType[*json.SemanticError](err); ok {
		problem := "wrong kind of value for"
		if errors.Is(err, json.ErrUnknownName) {
			problem = "unknown key"
		}
		return fmt.Errorf("line %d: %s %s", lineAt(text, meaning.ByteOffset), problem, fieldName(meaning.JSONPointer))
	}
	return err
}

func lineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n"))
}

func fieldName(pointer jsontext.Pointer) string {
	if pointer == "" {
		return "the document"
	}
	return fmt.Sprintf("%q", strings.ReplaceAll(string(pointer[1:]), "/", "."))
}

func parseEach[T any](field string, texts []string, parse func(string) (T, error)) ([]T, error) {
	var values []T
	for i, text := range texts {
		value, err := parse(text)
		if err != nil {
			return nil, fmt.Errorf("%s[%d]: %w", field, i, err)
		}
		values = append(values, value)
	}
	return values, nil
}

func parseDomain(text string) (string, error) {
	domain, err := dnsname.NormalizeHost(text)
	if err != nil {
		return "", err
	}
	if parsed, err := name.Parse(domain); err != nil || parsed.HasFingerprint() {
		return "", errors.New("it must be a plain name, with no fingerprint")
	}
	return domain, nil
}

func fromBase64[T any](parse func([]byte) (T, error)) func(string) (T, error) {
	return func(text string) (value T, err error) {
		data, err := decodeBase64(text)
		if err != nil {
			return value, err
		}
		return parse(data)
	}
}

func decodeBase64(text string) ([]byte, error) {
	data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "=\r\n"))
	if err != nil {
		return nil, fmt.Errorf("not base64: %w", err)
	}
	return data, nil
}
