package message

import (
	"slices"
	"strings"
)

// From is what a From field says of a message's authors.
type From struct {
	// Domains has that of each address, as written, outside quotes and comments.
	Domains []string
	// Unclear means that mail programs could find other addresses there, or that there is none.
	Unclear bool
}

// ParseFrom reads a field's value. Real mail often has display names that break
// RFC 5322, so, like OpenDKIM, it looks only for the addresses. Unlike OpenDKIM,
// which stops at the first, it finds them all.
func ParseFrom(value string) From {
	tokens, clean := tokenize(value)
	from := From{Unclear: !clean}
	var previous string // the last address of this entry in the list
	inAngles := false
	for i := 0; i < len(tokens); i++ {
		switch tokens[i] {
		case "<":
			from.Unclear = from.Unclear || inAngles
			inAngles = true
			i += routeLength(tokens[i+1:])
			from.Unclear = from.Unclear || !beginsAddress(tokens[i+1:])
		case ">":
			inAngles = false
		case ",", ";", ":":
			previous = ""
		case "@":
			domain, whole := readDomain(tokens[i+1:])
			if !inAngles && !strings.ContainsAny(domain, dots) && endsDisplayName(tokens[i+1:]) {
				continue // as in "Ann @ Home <ann@example.com>"
			}
			if i == 0 || !isWord(tokens[i-1]) || !whole {
				from.Domains, from.Unclear = append(from.Domains, domain), true
				continue
			}
			// Some programs repeat the address as its own display name.
			address := tokens[i-1] + "@" + domain
			if !strings.EqualFold(address, previous) {
				from.Domains = append(from.Domains, domain)
			}
			previous = address
		}
	}
	from.Unclear = from.Unclear || len(from.Domains) == 0
	return from
}

// HasOneAuthor reports whether every reader would find just the one address.
func (f From) HasOneAuthor() bool { return len(f.Domains) == 1 && !f.Unclear }

const (
	specials = "<>@,;:"
	dots     = ".\u3002\uff0e\uff61" // all that part labels under IDNA
)

func isWord(token string) bool { return !strings.Contains(specials, token[:1]) }

func leadingWords(tokens []string) []string {
	if end := slices.IndexFunc(tokens, func(token string) bool { return !isWord(token) }); end >= 0 {
		return tokens[:end]
	}
	return tokens
}

func beginsAddress(tokens []string) bool { return nextSpecial(tokens) == "@" }

func endsDisplayName(tokens []string) bool { return nextSpecial(tokens) == "<" }

func nextSpecial(tokens []string) string {
	if words := len(leadingWords(tokens)); words < len(tokens) {
		return tokens[words]
	}
	return ""
}

// routeLength counts the tokens of an obsolete route, such as "@a,@b:".
func routeLength(tokens []string) int {
	for i := 0; i < len(tokens) && tokens[i] == "@"; {
		i++
		separator := nextSpecial(tokens[i:])
		i += len(leadingWords(tokens[i:])) + 1
		if separator == ":" {
			return i
		}
		if separator != "," {
			break
		}
	}
	return 0
}

// readDomain joins the words after an "@". Spaces and comments may part them only at a dot.
func readDomain(tokens []string) (domain string, whole bool) {
	words := leadingWords(tokens)
	whole = len(words) > 0 && !beginsAddress(tokens)
	for i := 1; i < len(words); i++ {
		whole = whole && (strings.HasSuffix(words[i-1], ".") || strings.HasPrefix(words[i], "."))
	}
	return strings.Join(words, ""), whole
}

// tokenize returns the words, quoted strings and specials, and whether all
// readers would agree on where the quotes and comments are.
func tokenize(text string) (tokens []string, clean bool) {
	const blanks = " \t\r\n"
	clean = true
	for {
		text = strings.TrimLeft(text, blanks)
		if text == "" {
			return tokens, clean
		}
		size := strings.IndexAny(text, specials+blanks+`"(`)
		switch {
		case text[0] == '"' || text[0] == '(':
			size = enclosedLength(text)
			if size < 0 {
				return tokens, false
			}
		case size < 0:
			size = len(text)
		case size == 0:
			size = 1
		case text[size-1] == '\\' && (text[size] == '"' || text[size] == '('):
			clean = false // some take that for an escape
		}
		if text[0] != '(' {
			tokens = append(tokens, text[:size])
		}
		text = text[size:]
	}
}

// enclosedLength measures the quoted string or comment that begins the text. It is -1 if there is no end.
func enclosedLength(text string) int {
	isComment, depth := text[0] == '(', 1
	for i := 1; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case isComment && c == '(':
			depth++
		case isComment && c == ')', !isComment && c == '"':
			depth--
		}
		if depth == 0 {
			return i + 1
		}
	}
	return -1
}
