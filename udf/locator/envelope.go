package locator

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf"
)

const (
	maxHeaderSize = 64 << 10 // the trailer's too
	// 128 bits, so that no two envelopes share a salt by chance.
	minSaltSize = 16
)

// An envelope is the JSON form of DARE (draft-hallambaker-mesh-dare).
type envelope struct {
	header header
	// headerJSON is canonical (RFC 8785) and keeps the members that header lacks.
	headerJSON jsontext.Value
	payload    octets
	trailer    trailer
}

type header struct {
	Cipher     string      `json:"enc"`
	Salt       octets      `json:"Salt"`
	Recipients []recipient `json:"recipients"`
	Metadata   octets      `json:"ContentMetaData,omitempty"`
}

type recipient struct {
	KeyID       string         `json:"kid"`
	WrappedSeed octets         `json:"wmk"`
	Ephemeral   jsontext.Value `json:"epk,omitzero"`
}

type metadata struct {
	ContentType string `json:"cty"`
}

type trailer struct {
	Authenticator string `json:"UdfAuthenticator"`
}

// octets are base64url in JSON.
type octets []byte

func (o octets) MarshalText() ([]byte, error) { return base64.RawURLEncoding.AppendEncode(nil, o), nil }

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = base64.RawURLEncoding.AppendDecode(nil, bytes.TrimRight(without(text, " "), "="))
	return err
}

// without copies data only if it has one of the bytes to drop.
func without(data []byte, drop string) []byte {
	for i := range len(drop) {
		if bytes.IndexByte(data, drop[i]) >= 0 {
			data = bytes.ReplaceAll(data, []byte{drop[i]}, nil)
		}
	}
	return data
}

func (e *envelope) marshal() ([]byte, error) {
	return json.Marshal(map[string][]any{"DareEnvelope": {e.headerJSON, e.payload, e.trailer}})
}

// authenticated returns what the authenticator covers. The header's length
// keeps a byte from being moved between the two parts.
func (e *envelope) authenticated() (udf.Content, error) {
	length := binary.BigEndian.AppendUint64(nil, uint64(len(e.headerJSON)))
	return udf.SHA2.SumReader(io.MultiReader(bytes.NewReader(length), bytes.NewReader(e.headerJSON), bytes.NewReader(e.payload)))
}

func parseEnvelope(data []byte) (*envelope, error) {
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	// Other writers fold long strings, which JSON forbids.
	parts, err := splitEnvelope(bytes.TrimLeft(without(data, "\r\n\t"), " "))
	if err != nil {
		return nil, err
	}
	e := &envelope{headerJSON: parts.header}
	if len(parts.header) > maxHeaderSize || len(parts.trailer) > maxHeaderSize {
		return nil, fmt.Errorf("its header or trailer is larger than %d KiB", maxHeaderSize>>10)
	}
	if json.Unmarshal(e.headerJSON, &e.header) != nil || e.headerJSON.Canonicalize() != nil {
		return nil, errors.New("its header is malformed")
	}
	if json.Unmarshal(parts.payload, &e.payload) != nil {
		return nil, errors.New("its payload is not base64url")
	}
	if parts.trailer != nil && json.Unmarshal(parts.trailer, &e.trailer) != nil {
		return nil, errors.New("its trailer is malformed")
	}
	return e, nil
}

type envelopeParts struct{ header, payload, trailer jsontext.Value }

var errShape = errors.New("it is not a list of header, payload and trailer")

// UnmarshalJSONFrom stops at a fourth part, so that a long list costs no memory.
func (p *envelopeParts) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	if start, err := decoder.ReadToken(); err != nil || start.Kind() != '[' {
		return errors.Join(err, errShape)
	}
	for _, part := range []*jsontext.Value{&p.header, &p.payload, &p.trailer} {
		if decoder.PeekKind() == ']' {
			break
		}
		if err := json.UnmarshalDecode(decoder, part); err != nil {
			return err
		}
	}
	if end, err := decoder.ReadToken(); err != nil || end.Kind() != ']' {
		return errors.Join(err, errShape)
	}
	return nil
}

func splitEnvelope(data []byte) (envelopeParts, error) {
	var wrapper struct {
		Parts envelopeParts `json:"DareEnvelope"`
	}
	var target any = &wrapper
	if bytes.HasPrefix(data, []byte("[")) {
		target = &wrapper.Parts
	}
	// Names are checked in the parts that are small: remembering them all would
	// let a server spend our memory.
	err := json.Unmarshal(data, target, jsontext.AllowDuplicateNames(true))
	switch _, malformed := errors.AsType[*jsontext.SyntacticError](err); {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return envelopeParts{}, errors.New("it is empty or cut short")
	case malformed:
		return envelopeParts{}, errors.New("it is not JSON")
	case err != nil || wrapper.Parts.payload == nil:
		return envelopeParts{}, errShape
	}
	return wrapper.Parts, nil
}
