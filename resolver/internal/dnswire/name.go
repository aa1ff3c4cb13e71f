package dnswire

import (
	"encoding/binary"
	"fmt"

	"github.com/miekg/dns"
)

// A Name is a whole, uncompressed domain name in wire form. It is compared as
// bytes, so it should be in lower case.
type Name []byte

// ParseName reads a name as it is written in a zone file, and folds its case.
func ParseName(text string) (Name, error) {
	wire := make([]byte, MaxNameSize+1)
	size, err := dns.PackDomainName(dns.Fqdn(text), wire, 0, nil, false)
	if err != nil || size > MaxNameSize {
		return nil, fmt.Errorf("%q is not a domain name", text)
	}
	FoldCase(wire[:size])
	return wire[:size], nil
}

// CutLabel returns the first label of a name that is known to be well formed, and
// what follows it. Every walk over a checked name takes its steps here.
func CutLabel[N ~[]byte | ~string](name N) (label, rest N) {
	end := 1 + int(name[0])
	return name[1:end], name[end:]
}

// SkipLabels passes the labels at an offset of a message that is not yet checked.
// It stops at the root, at a pointer, at a label that is too long, or at the end.
func SkipLabels(msg []byte, offset int) int {
	for offset < len(msg) && msg[offset] != 0 && msg[offset] <= MaxLabelSize {
		offset += 1 + int(msg[offset])
	}
	return min(offset, len(msg))
}

// IsRoot reports whether the name has no label.
func (n Name) IsRoot() bool { return n[0] == 0 }

// Parent returns the root for the root.
func (n Name) Parent() Name {
	if n.IsRoot() {
		return n
	}
	_, parent := CutLabel(n)
	return parent
}

// HasPrefix reports whether the first label begins with prefix.
func (n Name) HasPrefix(prefix string) bool {
	label, _ := CutLabel(n)
	return len(label) >= len(prefix) && string(label[:len(prefix)]) == prefix
}

// Within reports whether name is domain or lies beneath it.
func Within[N ~[]byte | ~string](name, domain N) bool {
	for len(name) > len(domain) {
		_, name = CutLabel(name)
	}
	return string(name) == string(domain)
}

// String returns the name with its final dot.
func (n Name) String() string {
	text, _, _ := dns.UnpackDomainName(n, 0) // a Name is well formed
	return text
}

// FoldCase can run over a whole wire name, since no label length is a letter.
// Strong names are long, so it takes eight bytes at a time.
func FoldCase(wireName []byte) {
	const ones, topBits = 0x0101010101010101, 0x8080808080808080
	for ; len(wireName) >= 8; wireName = wireName[8:] {
		word := binary.LittleEndian.Uint64(wireName)
		low := word &^ topBits
		upper := (low + (0x80-'A')*ones) &^ (low + (0x7f-'Z')*ones) &^ word & topBits
		binary.LittleEndian.PutUint64(wireName, word|upper>>2)
	}
	for i, c := range wireName {
		if c-'A' <= 'Z'-'A' {
			wireName[i] = c + 'a' - 'A'
		}
	}
}
