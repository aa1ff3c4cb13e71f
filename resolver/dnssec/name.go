package dnssec

import (
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// A name is in wire form and lower case, where neither an escape nor a dot
// inside a label can upset a comparison.
type name string

const (
	root          name = "\x00"
	wildcardLabel name = "\x01*"
)

func parseName(text string) (name, bool) {
	wire, err := dnswire.ParseName(text)
	return name(wire), text != "" && err == nil
}

func (n name) String() string { return dnswire.Name(n).String() }

func (n name) firstLabel() string {
	label, _ := dnswire.CutLabel(n)
	return string(label)
}

// parent returns the root for the root.
func (n name) parent() name {
	if n == root {
		return root
	}
	_, parent := dnswire.CutLabel(n)
	return parent
}

func (n name) labels() (count int) {
	for ; n != root; n = n.parent() {
		count++
	}
	return count
}

// within reports whether n is ancestor or lies beneath it.
func (n name) within(ancestor name) bool { return ancestor != "" && dnswire.Within(n, ancestor) }

func (n name) beneath(ancestor name) bool { return n != ancestor && n.within(ancestor) }

// descent returns the names from just beneath an ancestor down to n.
func (n name) descent(ancestor name) []name {
	var names []name
	for ; len(n) > len(ancestor); n = n.parent() {
		names = append(names, n)
	}
	slices.Reverse(names)
	return names
}

// before is the canonical order of RFC 4034 section 6.1.
func (n name) before(other name) bool {
	return slices.CompareFunc(n.descent(root), other.descent(root), func(a, b name) int {
		return strings.Compare(a.firstLabel(), b.firstLabel())
	}) < 0
}

// home returns a name in the zone that holds n's records of a type. A DS belongs to the parent.
func (n name) home(rrType uint16) name {
	if rrType == dns.TypeDS {
		return n.parent()
	}
	return n
}
