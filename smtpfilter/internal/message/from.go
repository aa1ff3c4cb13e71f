package message

import (
	"io"
	"mime"
	"net/mail"
	"strings"

	"github.com/strongname/strongname/udf/name"
)

// Display names are not read, so their character sets do not matter.
var authorParser = mail.AddressParser{WordDecoder: &mime.WordDecoder{
	CharsetReader: func(_ string, input io.Reader) (io.Reader, error) { return input, nil },
}}

// ParseAuthors returns the addresses of a From field, or nil if any is unreadable.
func ParseAuthors(value string) []name.Address {
	list, _ := authorParser.ParseList(value) // an error gives none
	var authors []name.Address
	for _, entry := range list {
		quoted := strings.Trim((&mail.Address{Address: entry.Address}).String(), "<>")
		author, err := name.ParseAddress(quoted)
		if err != nil {
			return nil
		}
		authors = append(authors, author)
	}
	return authors
}
