package addressbook

import (
	"strings"

	"github.com/strongname/strongname/internal/lazy"
)

var (
	muttOpening = lazy.Regexp(`(?m)^[ \t]*alias[ \t]+[^\s=]+[ \t]+.*(@|\\$)`)
	muttAlias   = lazy.Regexp(`^alias\s+(?:-group\s+\S+\s+)*("[^"]*"|\S+)\s+`)
)

func (r *reader) readMutt() {
	var pieces, references []excerpt
	keys := map[string]bool{}
	command := func() {
		line := withoutComment(join(pieces)).trim()
		pieces = pieces[:0]
		at := muttAlias().FindStringSubmatchIndex(line.text)
		if at == nil {
			if strings.HasPrefix(line.text, "alias") || strings.HasPrefix(line.text, "source") || strings.Contains(line.text, "@") {
				r.reportSkipped(line, "this defines no alias")
			}
			return
		}
		key := r.name(unquote(line.slice(at[2], at[3])))
		keys[strings.ToLower(key)] = true
		// mutt writes a name's quotes with a backslash before each.
		mailboxes, strays := splitMailboxes(line.from(at[1]).unescape('\\', backslashEscape))
		r.listContact(&contact{other: key, mailboxes: mailboxes})
		references = append(references, strays...)
	}
	for line := range r.lines {
		unended, continues := strings.CutSuffix(line.text, `\`)
		pieces = append(pieces, line.slice(0, len(unended)))
		if !continues {
			command()
		}
	}
	if len(pieces) > 0 {
		command()
	}
	for _, reference := range references {
		if !keys[strings.ToLower(r.name(reference))] {
			r.reportSkipped(reference, "this is neither a mail address nor an alias")
		}
	}
}

// withoutComment cuts a line at a "#" that begins a word outside quotes.
func withoutComment(line excerpt) excerpt {
	for i := 0; i < len(line.text); i++ {
		switch line.text[i] {
		case '\\':
			i++
		case '"':
			i = closingIndex(line.text, i)
		case '#':
			if i == 0 || strings.ContainsAny(line.text[i-1:i], " \t>") {
				return line.slice(0, i)
			}
		}
	}
	return line
}
