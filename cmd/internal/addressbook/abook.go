package addressbook

import (
	"strings"

	"github.com/strongname/strongname/internal/lazy"
)

var abookOpening = lazy.Regexp(`(?im)^program\s*=\s*abook|^\[\d+\]\s*\n\s*(name|email)\s*=`)

func (r *reader) readAbook() {
	var c contact
	for line := range r.lines {
		line = line.trim()
		key, value, isField := line.cut("=")
		switch field := strings.ToLower(key.trim().text); {
		case line.text == "" || line.text[0] == '#':
		case line.text[0] == '[' && !isField:
			r.listContact(&c)
		case !isField:
			r.reportSkipped(line, "this is no abook field")
		case field == "name":
			c.name = r.name(value)
		case field == "nick":
			c.other = r.name(value)
		case field == "email":
			r.addField(&c, value)
		}
	}
	r.listContact(&c)
}
