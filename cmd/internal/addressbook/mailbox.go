package addressbook

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A mailbox is an address and the display name beside it.
type mailbox struct {
	name, address excerpt
	// inSentence means that there were words on both sides of the address.
	inSentence bool
}

// splitMailboxes reads a list of addresses as people write it, which net/mail
// would refuse whole for one fault. Strays are the items with no address.
func splitMailboxes(value excerpt) (mailboxes []mailbox, strays []excerpt) {
	value = value.trim()
	if strings.Contains(value.text, "@") && !strings.ContainsAny(value.text, " \t\r\n,;:|<(\"") {
		return []mailbox{{address: unwrapAddress(value)}}, nil
	}
	nameStart, nameParts := 0, 0 // of a name such as Doe, John
	for start := 0; start < len(value.text); {
		end, next := itemEnd(value.text, start)
		item := value.slice(start, end).trim()
		if strings.HasSuffix(item.text, ">") && nameParts == 1 && value.text[start-1] == ',' && item.text[0] != '<' && item.text[0] != '"' {
			item, strays = value.slice(nameStart, end).trim(), strays[:len(strays)-1]
		}
		if found := readItem(item); len(found) > 0 || item.text == "" {
			mailboxes, nameParts = append(mailboxes, found...), 0
		} else {
			strays, nameStart, nameParts = append(strays, item), start, 1
		}
		start = next
	}
	return mailboxes, strays
}

// itemEnd finds the next separator that is outside quotes and brackets.
func itemEnd(text string, start int) (end, next int) {
	for i := start; i < len(text); i++ {
		switch text[i] {
		case ',', ';', '|', '\n', '\r':
			return i, i + 1
		case ':':
			if strings.HasPrefix(text[i:], ":::") { // Google's
				return i, i + len(":::")
			}
		case '"', '(':
			i = closingIndex(text, i)
		case '<':
			if j := closingIndex(text, i); strings.Contains(text[i:j], "@") && !strings.HasPrefix(strings.TrimLeft(text[j+1:], " "), "(") {
				return j + 1, j + 1
			}
		}
	}
	return len(text), len(text)
}

// closingIndex returns the index of what closes text[open], or open if nothing near does.
func closingIndex(text string, open int) int {
	closer := `")>`[strings.IndexByte(`"(<`, text[open])]
	for i := open + 1; i < min(len(text), open+maxAddress); i++ {
		switch text[i] {
		case closer:
			return i
		case text[open]:
			return open
		case '\\':
			i++
		}
	}
	return open
}

func unquote(p excerpt) excerpt {
	if len(p.text) >= 2 && p.text[0] == '"' && closingIndex(p.text, 0) == len(p.text)-1 {
		return p.slice(1, len(p.text)-1)
	}
	return p
}

func readItem(item excerpt) []mailbox {
	if !strings.Contains(item.text, "@") {
		if LooksStrong(item.text) {
			return []mailbox{{address: item}}
		}
		return nil
	}
	if inner := unquote(item); len(inner.text) < len(item.text) { // a spreadsheet's cell
		found, _ := splitMailboxes(inner)
		return found
	}
	words := splitWords(item)
	isBracketed := func(w word) bool { return w.text[0] == '<' && strings.Contains(w.text, "@") }
	isBare := func(w word) bool {
		return strings.Contains(w.text, "@") && w.text[0] != '(' && unquote(w.excerpt).text == w.text
	}
	isAny := func(w word) bool { return strings.Contains(w.text, "@") }
	for _, isAddress := range []func(word) bool{isBracketed, isBare, isAny} {
		if first := slices.IndexFunc(words, isAddress); first >= 0 {
			return pickMailboxes(item, words, first, isAddress)
		}
	}
	return nil
}

func pickMailboxes(item excerpt, words []word, first int, isAddress func(word) bool) (found []mailbox) {
	name, after := item.slice(0, words[first].at), item.from(words[first].at+len(words[first].text)).trim()
	isComment := strings.HasPrefix(after.text, "(") && strings.HasSuffix(after.text, ")")
	inSentence := first > 0 && after.text != "" && !isComment && !isAddress(words[len(words)-1])
	if isComment {
		after = after.slice(1, len(after.text)-1)
	}
	if first == 0 && !strings.Contains(after.text, "@") {
		name = after
	}
	for _, w := range words {
		switch {
		case isAddress(w):
			found = append(found, mailbox{name, unwrapAddress(w.excerpt), inSentence})
		case w.text[0] != '"' && w.text[0] != '(' && LooksStrong(w.text) && !strings.Contains(w.text, "@"):
			// A space has cut the fingerprint off, and the rest must not pass for a plain address.
			return []mailbox{{address: item}}
		case LooksStrong(w.text) && strings.Contains(w.text, "@") && !strings.Contains(words[first].text, unwrapAddress(w.excerpt).text):
			found = append(found, mailbox{name: name, address: unwrapAddress(w.excerpt)})
		}
	}
	return found
}

type word struct {
	excerpt
	at int
}

// splitWords keeps whatever is quoted or bracketed in one word.
func splitWords(item excerpt) (words []word) {
	start := 0
	end := func(at, next int) {
		if at > start {
			words = append(words, word{item.slice(start, at), start})
		}
		start = next
	}
	for i := 0; i < len(item.text); {
		r, width := utf8.DecodeRuneInString(item.text[i:])
		switch {
		case unicode.IsSpace(r):
			end(i, i+width)
		case r == '"':
			i = closingIndex(item.text, i)
		case r == '<' || r == '(':
			if j := closingIndex(item.text, i); j > i {
				end(i, i)
				end(j+1, j+1)
				i = j
			}
		}
		i += width
	}
	end(len(item.text), 0)
	return words
}

// unwrapAddress takes the wrappings off an address.
func unwrapAddress(p excerpt) excerpt {
	for _, pair := range []string{"()", `""`, "<>", "''"} {
		if last := len(p.text) - 1; last > 0 && p.text[0] == pair[0] && p.text[last] == pair[1] {
			p = p.slice(1, last).trim()
		}
	}
	if link, isLink := p.cutPrefix("mailto:"); isLink {
		link, _, _ = link.cut("?")
		return link.unescape('%', hexEscape)
	}
	p, _ = p.cutPrefix("smtp:")
	return p
}
