package addressbook

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
)

var (
	jcardOpening = lazy.Regexp(`^\s*[\[{]`)
	jcardStart   = lazy.Regexp(`(?i)\[\s*"vcard"\s*,\s*\[`)
	// Text between cards that has this is a card whose start is damaged.
	jcardEmail = lazy.Regexp(`(?i)\[\s*"email"\s*,`)
)

// readJCard takes each card by itself, so that one with bad syntax costs no other.
func (r *reader) readJCard() {
	starts := jcardStart().FindAllStringIndex(r.text, -1)
	r.checkUnread(r.excerpt(0, starts[0][0]))
	for i, start := range starts {
		end := len(r.text)
		if i+1 < len(starts) {
			end = starts[i+1][0]
		}
		r.readJSONCard(r.excerpt(start[1]-1, end))
	}
}

func (r *reader) checkUnread(text excerpt) {
	if at := jcardEmail().FindStringIndex(text.text); at != nil {
		r.reportSkipped(text.from(at[0]), "this is outside any jCard")
	}
}

func (r *reader) readJSONCard(text excerpt) {
	var c contact
	defer r.listContact(&c)
	decoder := json.NewDecoder(strings.NewReader(text.text))
	_, err := decoder.Token()
	read := 1
	for err == nil && decoder.More() {
		var raw json.RawMessage
		err = decoder.Decode(&raw)
		if err == nil {
			read = int(decoder.InputOffset())
			r.addJSONProperty(&c, text.slice(read-len(raw), read))
		}
	}
	if err == nil {
		_, err = decoder.Token()
	}
	if err != nil {
		rest, _ := text.from(read).trim().cutPrefix(",")
		r.reportSkipped(rest.trim(), "the rest of this jCard is not JSON")
		return
	}
	r.checkUnread(text.from(read))
}

// elements returns those of an array, or nothing for another value.
func elements(array excerpt) (found []excerpt) {
	var raws []json.RawMessage
	if json.Unmarshal([]byte(array.text), &raws) != nil {
		return nil
	}
	at := 1
	for _, raw := range raws {
		at += strings.Index(array.text[at:], string(raw))
		found = append(found, array.slice(at, at+len(raw)))
		at += len(raw)
	}
	return found
}

func (r *reader) addJSONProperty(c *contact, text excerpt) {
	const firstValue = 3 // after the name, the parameters and the type
	fields := elements(text)
	if len(fields) <= firstValue {
		r.reportSkipped(text, "this is no jCard property")
		return
	}
	switch value := fields[firstValue]; strings.ToLower(jsonString(fields[0]).text) {
	case "email":
		for _, value := range fields[firstValue:] {
			if value.text[0] == '"' {
				r.addField(c, jsonString(value))
			} else {
				r.reportSkipped(value, "a mail address is not a string")
			}
		}
	case "member":
		r.addMember(c.name, jsonString(value))
	case "fn":
		c.name = cmp.Or(c.name, r.name(jsonString(value)))
	case "n":
		if parts := elements(value); len(parts) >= 2 {
			c.family, c.given = r.name(jsonString(parts[0])), r.name(jsonString(parts[1]))
		}
	case "org", "nickname":
		c.other = cmp.Or(c.other, r.name(jsonString(append(elements(value), value)[0])))
	}
}

var jsonEscape = lazy.Regexp(`^(?i:\\ud[89ab]..\\ud[c-f]..)|^\\u....|^\\.`)

// jsonString returns nothing for a value of another type.
func jsonString(value excerpt) excerpt {
	if value.text[0] != '"' {
		return value.slice(0, 0)
	}
	return value.slice(1, len(value.text)-1).unescape('\\', func(text string) (meaning string, width int) {
		escape := jsonEscape().FindString(text)
		if json.Unmarshal([]byte(`"`+escape+`"`), &meaning) != nil {
			return "", 0
		}
		return meaning, len(escape)
	})
}
