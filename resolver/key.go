package resolver

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

// A key is a question in wire form, with the name in lower case, and then one
// byte of variant.
type key []byte

const maxKeySize = dnswire.MaxNameSize + dnswire.TypeClassSize + 1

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
	// variantOwn marks a lookup for outgoing mail or the operator. It shares nothing
	// that strangers could fill or spoil: no flight, cache space, validator,
	// connection, allowance of sockets or opinion of an upstream.
	variantOwn
)

func (q *query) key(buffer *[maxKeySize]byte) key {
	size := copy(buffer[:], q.question)
	dnswire.FoldCase(buffer[:size-dnswire.TypeClassSize])
	var v variant
	if q.do {
		v |= variantDO
	}
	if q.flags&dnswire.FlagCD != 0 {
		v |= variantCD
	}
	buffer[size] = byte(v)
	return buffer[:size+1]
}

func newKey(owner string, rrType uint16, v variant) (key, error) {
	wire := make([]byte, maxKeySize)
	size, err := dns.PackDomainName(dns.Fqdn(owner), wire, 0, nil, false)
	if err != nil || size > dnswire.MaxNameSize {
		return nil, fmt.Errorf("%q is not a domain name", owner)
	}
	dnswire.FoldCase(wire[:size])
	wire = binary.BigEndian.AppendUint16(wire[:size], rrType)
	wire = binary.BigEndian.AppendUint16(wire, dns.ClassINET)
	return append(wire, byte(v)), nil
}

func (k key) variant() variant { return variant(k[len(k)-1]) }

// name is in wire form.
func (k key) name() []byte { return k[:len(k)-dnswire.TypeClassSize-1] }

func (k key) rrType() uint16 { return dnswire.Uint16At(k, len(k)-dnswire.TypeClassSize-1) }

func (k key) isOwn() bool { return k.variant()&variantOwn != 0 }

// forAsker marks the key unless a stranger caused the lookup.
func (k key) forAsker(ctx context.Context) key {
	if stranger.Marked(ctx) {
		return k
	}
	return k.with(variantOwn)
}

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
	return dns.Question{Name: owner, Qtype: dnswire.Uint16At(k, end), Qclass: dnswire.Uint16At(k, end+2)}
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
