package addressbook

import (
	"cmp"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
)

var (
	ldifOpening   = lazy.Regexp(`(?im)^dn:(:|.*=|\s*$)`)
	ldifAttribute = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9._;-]*$`)
	dnMail        = lazy.Regexp(`(?i)(?:^|[,+])\s*mail=([^,]+)`)
	dnName        = lazy.Regexp(`(?i)^cn=(.*?),\s*mail=`)
)

func (r *reader) readLDIF() {
	var c contact
	var pieces []excerpt
	endLine := func() {
		if len(pieces) > 0 && !strings.HasPrefix(pieces[0].text, "#") {
			r.addAttribute(&c, pieces)
		}
		pieces = pieces[:0]
	}
	for line := range r.lines {
		blank := strings.TrimFunc(line.text, isBlank) == ""
		if !blank && isFolded(line) && len(pieces) > 0 {
			pieces = append(pieces, line.from(1))
			continue
		}
		endLine()
		if !blank {
			pieces = append(pieces, line)
		}
	}
	endLine()
	r.listContact(&c)
}

func (r *reader) addAttribute(c *contact, pieces []excerpt) {
	if _, isPhoto := pieces[0].cutPrefix("jpegPhoto:"); isPhoto {
		return // not worth unfolding
	}
	line := join(pieces).trim()
	description, raw, ok := line.cut(":")
	if !ok || !ldifAttribute().MatchString(description.text) {
		if line.text != "-" { // which ends a change
			r.reportSkipped(line, "this is no LDIF attribute")
		}
		return
	}
	value := func() excerpt { return r.attributeValue(line, raw) }
	switch attribute, _, _ := strings.Cut(strings.ToLower(description.text), ";"); attribute {
	case "dn":
		r.listContact(c)
		r.readDN(value())
	case "member", "uniquemember":
		r.readDN(value())
	case "mail", "email", "rfc822mailbox", "othermailbox", "mozillasecondemail", "xmozillasecondemail",
		"mailalternateaddress", "maillocaladdress", "rfc822mailmember":
		r.addField(c, value())
	case "proxyaddresses":
		if address, isMail := value().cutPrefix("smtp:"); isMail {
			r.addField(c, address)
		}
	case "cn", "commonname", "displayname":
		c.name = cmp.Or(c.name, r.name(value()))
	case "givenname":
		c.given = r.name(value())
	case "sn", "surname":
		c.family = r.name(value())
	case "o", "mozillanickname":
		c.other = cmp.Or(c.other, r.name(value()))
	}
}

func (r *reader) attributeValue(line, raw excerpt) excerpt {
	if strings.HasPrefix(raw.text, "<") {
		r.reportSkipped(line, "a value in another file is not read")
		return excerpt{}
	}
	encoded, isEncoded := raw.cutPrefix(":")
	if !isEncoded {
		return raw.trim()
	}
	value, ok := encoded.decodeBase64()
	if !ok {
		r.reportSkipped(line, "the value is not base64")
		return excerpt{}
	}
	return value
}

// readDN takes the address in a name as Thunderbird writes it. A list refers to
// its members by these, so Fix must change them along with the contact's own.
func (r *reader) readDN(dn excerpt) {
	at := dnMail().FindStringSubmatchIndex(dn.text)
	if at == nil || !strings.Contains(dn.text[at[2]:at[3]], "@") {
		return
	}
	name := ""
	if cn := dnName().FindStringSubmatchIndex(dn.text); cn != nil {
		name = r.displayName(dn.slice(cn[2], cn[3]))
	}
	address := dn.slice(at[2], at[3]).trim().unescape('\\', func(text string) (string, int) {
		if meaning, width := hexEscape(text); width > 0 || len(text) < 2 {
			return meaning, width
		}
		return text[1:2], 2
	})
	r.members = append(r.members, r.noteEntry(name, address))
}
