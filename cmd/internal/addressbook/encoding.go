package addressbook

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const bom = "\ufeff"

// Charset returns the encoding with a name that the web or IANA uses.
func Charset(name string) (encoding.Encoding, error) {
	if e, err := htmlindex.Get(name); err == nil && e != encoding.Replacement {
		return e, nil
	}
	if e, err := ianaindex.IANA.Encoding(name); err == nil && e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("no character set is called %q; try one such as windows-1251, shift_jis or macintosh", name)
}

// fileEncoding returns nil for a file whose bytes can be parsed as they are.
// Wide encodings are known by their mark, or by the zeros in ASCII characters.
func fileEncoding(data []byte, charset encoding.Encoding) encoding.Encoding {
	var zeros [4]int
	sample := data[:min(len(data), 1024)]
	for i, b := range sample {
		if b == 0 {
			zeros[i%4]++
		}
	}
	even, odd, often := zeros[0]+zeros[2], zeros[1]+zeros[3], len(sample)/8
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\xff\xfe")), odd > often && even < often:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\xfe\xff")), even > often && odd < often:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case isSevenBit(charset) && !bytes.ContainsFunc(data, isNotASCII):
		return charset
	case utf8.Valid(data):
		return nil
	}
	return charset
}

// isSevenBit is true of the encodings that write other scripts in ASCII bytes, which pass for UTF-8.
func isSevenBit(charset encoding.Encoding) bool {
	return charset == japanese.ISO2022JP || charset == simplifiedchinese.HZGB2312
}

func isNotASCII(r rune) bool { return r >= utf8.RuneSelf }

// decode returns a value as UTF-8. It goes value by value, since one vCard may
// mix encodings.
func (r *reader) decode(p excerpt) string {
	charset := p.charset
	asDeclared := charset != nil && p.transferEncoded || isSevenBit(charset) && !strings.ContainsFunc(p.text, isNotASCII)
	if !asDeclared && utf8.ValidString(p.text) {
		return p.text
	}
	if charset == nil {
		charset = r.charset
	}
	if charset == nil {
		charset = charmap.Windows1252
		if line := r.lineAt(p.offset()); r.book.GuessedLine == 0 || line < r.book.GuessedLine {
			r.book.GuessedLine = line
		}
	}
	text, err := charset.NewDecoder().String(p.text)
	if err != nil {
		return strings.ToValidUTF8(p.text, "\ufffd")
	}
	return text
}
