package addressbook

import (
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
)

var (
	// wholeAddress is loose, and only tells a list from other text.
	wholeAddress = lazy.Regexp(`^("[^"]*"|[^\s@"<>(){}:/]+)@[^\s@"<>(){}=/:]+$`)
	listHeading  = lazy.Regexp(`^[\pL\pN\s"'(),;:|/-]*$`)
	listBullet   = lazy.Regexp(`^([-*•]|\d+[.)]|(?i:to|cc|bcc):)\s+`)
)

// readList reads addresses with or without names, which takes in a table with
// no header. It reports whether most lines were that.
func (r *reader) readList() bool {
	// More opening lines of words than this are damage, not a title.
	const maxHeadings = 3
	good, bad, headings := 0, 0, 0
	for line := range r.lines {
		line = withoutComment(line).trim()
		if strings.Trim(line.text, ",;|\t \"") == "" {
			continue
		}
		mailboxes, strays := splitMailboxes(line.from(len(listBullet().FindString(line.text))))
		switch {
		case len(mailboxes) == 0 && good+bad == 0 && headings < maxHeadings && listHeading().MatchString(r.decode(line)):
			headings++
			continue
		case len(mailboxes) == 0:
			r.reportSkipped(line, "this line has no mail address")
		}
		if slices.ContainsFunc(mailboxes, mailbox.isWhole) {
			good++
		} else {
			bad++
		}
		r.addListLine(mailboxes, strays)
	}
	return good > 0 && good >= bad
}

func (m mailbox) isWhole() bool { return !m.inSentence && wholeAddress().MatchString(m.address.text) }

// addListLine takes the first items that are not addresses for the name.
func (r *reader) addListLine(mailboxes []mailbox, strays []excerpt) {
	const nameItems = 2
	var name []string
	for _, stray := range strays[:min(len(strays), nameItems)] {
		name = append(name, r.displayName(stray))
	}
	r.listContact(&contact{other: strings.TrimSpace(strings.Join(name, " ")), mailboxes: mailboxes})
}
