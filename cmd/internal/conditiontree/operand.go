package conditiontree

import (
	"strings"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy/condition"
)

// conditionScheme is loose, so that the parser gets to say what is wrong with a near miss.
var conditionScheme = lazy.Regexp(`^\s*(?i:cc|cf|ni):`)

// IsLiteral reports whether an argument is a cc: or cf: string, and so not a file's name.
func IsLiteral(arg string) bool { return conditionScheme().MatchString(arg) }

// An Operand is what a user gave: a condition or a fulfillment, as text or binary, or other bytes.
type Operand struct {
	text string
	data []byte
}

// Literal is for an argument that [IsLiteral].
func Literal(arg string) Operand { return Operand{text: arg} }

// FromFile is for the content of a file.
func FromFile(data []byte) Operand {
	if text, err := textfile.Decode(data); err == nil && conditionScheme().Match(text) {
		return Operand{text: strings.Join(strings.Fields(string(text)), "")} // mail wraps long lines
	}
	return Operand{data: data}
}

// isBinary goes by the type: its high byte is zero, and its low byte is not text as in UTF-16.
func (o Operand) isBinary() bool {
	return len(o.data) > 1 && o.data[0] == 0 && o.data[1] < '\t'
}

// IsFulfillment relies on no bytes being both binary forms: a condition has more fields.
func (o Operand) IsFulfillment() bool {
	_, notCondition := condition.ParseBinary(o.data)
	return strings.HasPrefix(o.text, "cf:") || o.isBinary() && notCondition != nil
}

// Condition parses either form.
func (o Operand) Condition() (condition.Condition, error) {
	if o.isBinary() {
		return condition.ParseBinary(o.data)
	}
	return condition.Parse(o.text)
}

// Fulfillment parses either form.
func (o Operand) Fulfillment() (condition.Fulfillment, error) {
	if o.isBinary() {
		return condition.ParseBinaryFulfillment(o.data)
	}
	return condition.ParseFulfillment(o.text)
}
