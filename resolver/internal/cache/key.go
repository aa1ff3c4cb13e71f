package cache

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

// A Key is all that decides an answer.
type Key struct {
	// Name is in lower case, and must not be changed.
	Name        dnswire.Name
	Type, Class uint16
	Variant     Variant
}

// A Variant is what, besides the question, decides an answer.
type Variant byte

const (
	// DO is the query's bit that asks for signatures.
	DO Variant = 1 << iota
	// CD is the query's bit that turns validation off.
	CD
	// Unchecked marks what an upstream said about a name with an "mm--"
	// label. No client's key has it, so such an answer is never a cache hit.
	Unchecked
	// Raw marks a question whose answer is wanted whole, and is never cached.
	Raw
	// PastHosts marks the DNS's own answer for a name in the hosts file.
	PastHosts
	// Own marks a lookup for outgoing mail or the operator. It shares nothing
	// that strangers could fill or spoil: no flight, cache space, validator,
	// connection, allowance of sockets or opinion of an upstream.
	Own
)

// NewKey returns the key of a question of class IN.
func NewKey(owner string, rrType uint16, v Variant) (Key, error) {
	wire, err := dnswire.ParseName(owner)
	return Key{wire, rrType, dns.ClassINET, v}, err
}

// KeyOf returns a client's key, whose name is kept in buffer.
func KeyOf(q *dnswire.Query, buffer *[dnswire.MaxNameSize]byte) Key {
	owner, rrType, class := dnswire.SplitQuestion(q.Question)
	k := Key{Name: buffer[:copy(buffer[:], owner)], Type: rrType, Class: class}
	dnswire.FoldCase(k.Name)
	if q.DO {
		k.Variant |= DO
	}
	if q.Flags&dnswire.FlagCD != 0 {
		k.Variant |= CD
	}
	return k
}

// With adds to the variant.
func (k Key) With(v Variant) Key {
	k.Variant |= v
	return k
}

// Has reports whether the variant has any of v.
func (k Key) Has(v Variant) bool { return k.Variant&v != 0 }

// Question returns the question as the library has it.
func (k Key) Question() dns.Question {
	return dns.Question{Name: k.Name.String(), Qtype: k.Type, Qclass: k.Class}
}

// QuestionSize is what [Key.AppendQuestion] adds.
func (k Key) QuestionSize() int { return len(k.Name) + dnswire.TypeClassSize }

// AppendQuestion appends the question in wire form.
func (k Key) AppendQuestion(wire []byte) []byte {
	wire = binary.BigEndian.AppendUint16(append(wire, k.Name...), k.Type)
	return binary.BigEndian.AppendUint16(wire, k.Class)
}

// Form is name.Name.Form without the cost of parsing, for routing a miss.
func (k Key) Form() name.Form {
	form := name.Plain
	for rest := k.Name; !rest.IsRoot(); rest = rest.Parent() {
		if rest.HasPrefix(name.Prefix) {
			form = name.Mandatory
		} else if form == name.Mandatory {
			form = name.Compatible
		}
	}
	return form
}
