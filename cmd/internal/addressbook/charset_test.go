package addressbook

import (
	"testing"

	"golang.org/x/text/encoding/japanese"

	. "github.com/strongname/strongname/internal/testkit"
)

// Such text is all ASCII bytes, and so is valid UTF-8 too.
func TestASevenBitCharsetIsDecoded(t *testing.T) {
	for name, contact := range map[string]string{"iso-2022-jp": "山田　表", "hz-gb-2312": "张伟"} {
		charset := Must(Charset(name))
		table := "Name,Email\n" + contact + ",a@x.test\n"
		Equal(t, name, describe(Must(Read(encode(charset, table), charset))), "2 "+contact+" <a@x.test>")
		Equal(t, "Unicode despite "+name, describe(Must(Read([]byte(table), charset))), "2 "+contact+" <a@x.test>")

		card := "BEGIN:VCARD\nFN;CHARSET=" + name + ":" + contact + "\nEMAIL:a@x.test\nEND:VCARD"
		Equal(t, "a vCard in "+name, describe(Must(Read(encode(charset, card), nil))), "3 "+contact+" <a@x.test>")
	}
}

func TestFixKeepsTheEscapesOfISO2022JP(t *testing.T) {
	book := func(address string) []byte {
		return encode(japanese.ISO2022JP, "Name,Email,Notes\n山田,"+address+",表\n")
	}
	fixed, _, err := Fix(book(short), japanese.ISO2022JP, improvement)
	NoError(t, err)
	Equal(t, "book", string(fixed), string(book(long)))
}
