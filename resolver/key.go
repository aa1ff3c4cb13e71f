package resolver

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/udf/name"
)

// A key is a question in wire form, with the name in lower case, and then one
// byte of variant.
type key []byte

const maxKeySize = maxNameSize + typeClassSize + 1

// A variant is what, besides the question, decides an answer.
type variant byte

const (
	variantDO variant = 1 << iota
	variantCD
	// variantUnchecked marks what an upstream said about a name with an "mm--"
	// label. No client's key has it, so such an answer is never a cache hit.
	variantUnchecked
	// variantRaw marks a question whose answer is wanted whole, and is never cached.
	variantRaw
	// variantPastHosts marks the DNS's own answer for a name in the hosts file.
	variantPastHosts
)

func (q *query) key(buffer *[maxKeySize]byte) key {
	size := copy(buffer[:], q.question)
	foldCase(buffer[:size-typeClassSize])
	var v variant
	if q.do {
		v |= variantDO
	}
	if q.flags&flagCD != 0 {
		v |= variantCD
	}
	buffer[size] = byte(v)
	return buffer[:size+1]
}

// foldCase can run over a whole wire name, since no label length is a letter.
// Strong names are long, so it takes eight bytes at a time.
func foldCase(wireName []byte) {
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

func newKey(owner string, rrType uint16, v variant) (key, error) {
	wire := make([]byte, maxKeySize)
	size, err := dns.PackDomainName(dns.Fqdn(owner), wire, 0, nil, false)
	if err != nil || size > maxNameSize {
		return nil, fmt.Errorf("%q is not a domain name", owner)
	}
	foldCase(wire[:size])
	wire = binary.BigEndian.AppendUint16(wire[:size], rrType)
	wire = binary.BigEndian.AppendUint16(wire, dns.ClassINET)
	return append(wire, byte(v)), nil
}

func (k key) variant() variant { return variant(k[len(k)-1]) }

// name is in wire form.
func (k key) name() []byte { return k[:len(k)-typeClassSize-1] }

func (k key) rrType() uint16 { return uint16At(k, len(k)-typeClassSize-1) }

func (k key) with(v variant) key {
	k = bytes.Clone(k)
	k[len(k)-1] |= byte(v)
	return k
}

func (k key) question() dns.Question {
	owner, end, err := dns.UnpackDomainName(k, 0)
	if err != nil {
		panic(err) // keys are made from checked names only
	}
	return dns.Question{Name: owner, Qtype: uint16At(k, end), Qclass: uint16At(k, end+2)}
}

// form is name.Name.Form without the cost of parsing, for routing a miss.
func (k key) form() name.Form {
	form := name.Plain
	for rest := k; rest[0] != 0; rest = rest[1+rest[0]:] {
		if bytes.HasPrefix(rest[1:1+rest[0]], []byte(name.Prefix)) {
			form = name.Mandatory
		} else if form == name.Mandatory {
			form = name.Compatible
		}
	}
	return form
}
