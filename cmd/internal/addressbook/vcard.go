package addressbook

import (
	"cmp"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
)

var (
	vcardOpening = lazy.Regexp(`(?im)^(BEGIN|END): ?VCARD[ \t]*$`)
	// No line of quoted-printable is taken to run on into one of these.
	vcardLandmark = lazy.Regexp(`(?i)^((BEGIN|END):VCARD|([a-z0-9-]+\.)?EMAIL[;:])`)
)

// A property is one unfolded line of a vCard.
type property struct {
	name, parameters string // in upper case
	first            excerpt
	// value is in pieces, one for each line.
	value []excerpt
}

func parseProperty(line excerpt) (p property, ok bool) {
	quoted := false
	colon := strings.IndexFunc(line.text, func(r rune) bool {
		quoted = quoted != (r == '"')
		return r == ':' && !quoted
	})
	if colon < 0 {
		return p, false
	}
	p.name, p.parameters, _ = strings.Cut(strings.ToUpper(line.text[:colon]), ";")
	p.name = strings.TrimSpace(p.name[strings.LastIndexByte(p.name, '.')+1:])
	p.first, p.value = line, []excerpt{line.from(colon + 1)}
	return p, p.name != "" && strings.Trim(p.name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_") == ""
}

func (p property) isQuotedPrintable() bool { return strings.Contains(p.parameters, "QUOTED-PRINTABLE") }

func (p property) isBase64() bool {
	return strings.Contains(p.parameters, "BASE64") || strings.Contains(p.parameters+";", "ENCODING=B;")
}

// takeContinuation takes the line if it continues the value without being indented.
func (r *reader) takeContinuation(p *property, line excerpt) bool {
	last := &p.value[len(p.value)-1]
	unpadded := strings.TrimRight(last.text, " \t")
	switch {
	case p.isQuotedPrintable() && strings.HasSuffix(unpadded, "="):
		*last = last.slice(0, len(unpadded)-1)
		if vcardLandmark().MatchString(line.text) {
			return false
		}
	case line.text == "" || strings.ContainsAny(line.text, ":@") || isFolded(line):
		return false
	case !p.isBase64() && r.text[line.start-1] != '\r': // Thunderbird leaves a bare CR in a value
		return false
	}
	p.value = append(p.value, line)
	return true
}

func isFolded(line excerpt) bool {
	return strings.HasPrefix(line.text, " ") || strings.HasPrefix(line.text, "\t")
}

func (r *reader) properties(yield func(property) bool) {
	var current property
	var head []excerpt // lines that have not come to their colon yet
	finish := func() bool {
		done := current
		current = property{}
		if len(head) > 0 {
			whole := join(head)
			var ok bool
			done, ok = parseProperty(whole)
			if !ok {
				done = property{}
				r.reportSkipped(whole, "this is no vCard property")
			}
		}
		head = nil
		return done.name == "" || yield(done)
	}
	for line := range r.lines {
		switch {
		case current.name != "" && r.takeContinuation(&current, line), strings.TrimFunc(line.text, isBlank) == "":
			continue
		case isFolded(line) && current.name != "" && !vcardLandmark().MatchString(strings.TrimSpace(line.text)):
			current.value = append(current.value, line.from(1))
			continue
		case isFolded(line) && len(head) > 0:
			head = append(head, line.from(1))
		case !finish():
			return
		default:
			head = []excerpt{line}
		}
		if strings.Contains(line.text, ":") && len(head) <= maxHeadLines {
			if p, ok := parseProperty(join(head)); ok {
				current, head = p, nil
			}
		}
	}
	finish()
}

// maxHeadLines bounds the work on folded lines that never come to a value.
const maxHeadLines = 16

func (r *reader) valueOf(p property) excerpt {
	value := join(p.value)
	if _, rest, declared := strings.Cut(p.parameters, "CHARSET="); declared {
		name, _, _ := strings.Cut(rest, ";")
		value.charset, _ = Charset(strings.Trim(name, `"`)) // an unknown one is as good as none
	}
	switch {
	case p.isQuotedPrintable():
		value = value.unescape('=', hexEscape)
		value.transferEncoded = true
	case p.isBase64():
		decoded, ok := value.decodeBase64()
		if !ok {
			r.reportSkipped(value, "the value of "+p.name+" is not base64")
			return excerpt{}
		}
		return decoded
	}
	return value
}

// A card is a vCard that has begun.
type card struct {
	contact
	begin excerpt
}

func (r *reader) readVCard() {
	var open []card // version 2.1 nests an AGENT's card
	closeAll := func() {
		for i := range open {
			r.reportDamage(open[i].begin, "this vCard has no END:VCARD")
			r.listContact(&open[i].contact)
		}
		open = open[:0]
	}
	previous := ""
	for p := range r.properties {
		if p.name == "BEGIN" && previous != "AGENT" {
			closeAll()
		}
		if p.name != "BEGIN" && len(open) == 0 {
			r.reportDamage(p.first, "this vCard has no BEGIN:VCARD")
		}
		if p.name == "BEGIN" || len(open) == 0 {
			open = append(open, card{begin: p.first})
		}
		r.addProperty(&open[len(open)-1].contact, p)
		previous = p.name
		if p.name == "END" {
			r.listContact(&open[len(open)-1].contact)
			// Files that lack a final newline have been joined.
			open = open[:len(open)-1]
			if strings.Contains(strings.ToUpper(p.first.text), "BEGIN:") {
				open = append(open, card{begin: p.first})
			}
		}
	}
	closeAll()
}

func (r *reader) addProperty(c *contact, p property) {
	switch p.name {
	case "EMAIL":
		r.addField(c, r.valueOf(p).unescape('\\', backslashEscape))
	case "MEMBER":
		r.addMember(c.name, r.valueOf(p))
	case "FN":
		c.name = cmp.Or(c.name, r.components(p, false)[0])
	case "N":
		parts := append(r.components(p, true), "")
		c.family, c.given = parts[0], parts[1]
	case "ORG", "NICKNAME":
		c.other = cmp.Or(c.other, r.components(p, true)[0])
	}
}

// components decodes first, since a byte of a Shift JIS letter can look like a backslash.
func (r *reader) components(p property, structured bool) (parts []string) {
	text, start := r.name(r.valueOf(p)), 0
	for i := 0; i <= len(text); i++ {
		switch {
		case i == len(text) || structured && text[i] == ';':
			parts, start = append(parts, strings.TrimSpace(excerpt{text: text[start:i]}.unescape('\\', backslashEscape).text)), i+1
		case text[i] == '\\' && i+1 < len(text):
			i++
		}
	}
	return parts
}

// addMember takes a group's member, if it is given by address.
func (r *reader) addMember(group string, uri excerpt) {
	if _, isMail := uri.trim().cutPrefix("mailto:"); isMail {
		r.members = append(r.members, r.noteEntry(group, unwrapAddress(uri.trim())))
	}
}
