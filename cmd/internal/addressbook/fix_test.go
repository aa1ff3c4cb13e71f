package addressbook

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/emersion/go-vcard"
	"golang.org/x/text/encoding/japanese"

	. "github.com/strongname/strongname/internal/testkit"
)

const (
	added = "-727a-jzno"
	short = "a@mm--mddk-7n6a.x.test"
	long  = "a@mm--mddk-7n6a" + added + ".x.test"
)

var improvement = map[string]string{short: long}

func TestFixKeepsEveryOtherByte(t *testing.T) {
	// "*" is where the fingerprint grows.
	for _, template := range []string{
		"BEGIN:VCARD\r\nFN:Zoë\r\nNOTE:" + short + "\r\nEMAIL:a@mm--md\r\n dk-7n6a*\r\n .x.test\r\nEND:VCARD",
		"BEGIN:VCARD\nFN:Zoë\nEMAIL;QUOTED-PRINTABLE:a=40mm--mddk=\n-7n6=61*=2Ex.test\nEND:VCARD\n",
		`["vcard",[["fn",{},"text","Zoë"],["email",{},"text","a\u0040mm--mddk-7n6\u0061*.x.test"]]]`,
		"Name;Email;E-mail Display Name;Notes\r\"Zoë\";\"\"\"Z\"\" <a@mm--mddk-7n6a*.x.test>\";Z (a@mm--mddk-7n6a*.x.test);" + short,
		"dn: cn=Zoë,mail=a@mm--mddk-7n6a*.x.test\nmail: a@mm--mddk-7\n n6a*.x.test\n\ndn: cn=L\nmember: mail=a@mm--mddk-7n6a*.x.test\n",
		"alias z Zoë <a@mm--mddk-\\\n7n6a*.x.test> # " + short,
		"[0]\nname=Zoë\nemail=b@x.test,a@mm--mddk-7n6a*.x.test\n",
		"Zoë <a@mm--mddk-7n6a*.x.test>, b" + short,
	} {
		for name, e := range encodings {
			fixed, changed, err := Fix(encode(e, strings.ReplaceAll(template, "*", "")), nil, improvement)
			NoError(t, err)
			Equal(t, name, string(fixed), string(encode(e, strings.ReplaceAll(template, "*", added))))
			Equal(t, "changed", changed, 1)
		}
	}
}

func TestFixKeepsBytesThatDoNotDecode(t *testing.T) {
	wide := func(address string) string {
		return "\xff\xfe\x00\xd8" + string(encode(encodings["bare UTF-16LE"], "x😀 <"+address+">\n")) + "\x00"
	}
	fixed, _, err := Fix([]byte(wide(short)), nil, improvement)
	NoError(t, err)
	Equal(t, "UTF-16", string(fixed), wide(long))

	fixed, _, err = Fix([]byte("\x95\x5c\xff <"+short+">"), japanese.ShiftJIS, improvement)
	NoError(t, err)
	Equal(t, "Shift JIS", string(fixed), "\x95\x5c\xff <"+long+">")
}

func TestFixInBase64(t *testing.T) {
	book := func(address string) string {
		value := base64.StdEncoding.EncodeToString([]byte(address + ", " + address))
		return "dn: cn=A\nmail:: " + value[:10] + "\n " + value[10:30] + "\n " + value[30:] + "\nsn: B\n"
	}
	fixed, _, err := Fix([]byte(book(short)), nil, improvement)
	NoError(t, err)
	Equal(t, "book", string(fixed), book(long))
}

func TestFixRefusesWhatItCannotWrite(t *testing.T) {
	_, _, err := Fix([]byte(short), nil, map[string]string{short: "b" + long})
	ErrorContains(t, err, "line 1")
}

// Another implementation writes the cards, and reads the fixed copy.
func TestRandomCardsAgreeWithGoVCard(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	letters := []rune(`abÉ山 ,\"<=:@`)
	for range 300 {
		name := "N"
		for range random.IntN(20) {
			name += string(letters[random.IntN(len(letters))])
		}
		card, other := vcard.Card{}, fmt.Sprintf("u%d@x.test", random.Int())
		card.SetValue(vcard.FieldVersion, "4.0")
		card.SetValue(vcard.FieldFormattedName, name+".")
		card.Add(vcard.FieldEmail, &vcard.Field{Value: other, Group: "item1"})
		card.Add(vcard.FieldEmail, &vcard.Field{Value: short, Params: vcard.Params{vcard.ParamType: {"work", "pref"}}})
		var written strings.Builder
		NoError(t, vcard.NewEncoder(&written).Encode(card))
		var folded []byte
		for line := range strings.Lines(written.String()) {
			for i, b := range []byte(line) {
				if i > 0 && b > ' ' && !strings.Contains(line, "VCARD") && random.IntN(9) == 0 {
					folded = append(folded, "\r\n "...)
				}
				folded = append(folded, b)
			}
		}
		book := Must(Read(folded, nil))
		if len(book.Entries) != 2 || len(book.Problems) != 0 {
			t.Fatalf("%q gave %s", folded, describe(book))
		}
		Equal(t, "name", book.Entries[0].Contact, name+".")
		Equal(t, "address", book.Entries[0].Address, other)
		fixed, _, err := Fix(folded, nil, improvement)
		NoError(t, err)
		Equal(t, "other bytes", strings.Replace(string(fixed), added, "", 1), string(folded))
		Equal(t, "addresses", strings.Join(Must(vcard.NewDecoder(bytes.NewReader(fixed)).Decode()).Values(vcard.FieldEmail), " "), other+" "+long)
	}
}

// Whatever the book, a copy is either refused or the same but for what was added to its labels.
func FuzzFixOnlyAdds(f *testing.F) {
	for _, b := range books {
		f.Add([]byte(strings.ReplaceAll(b.text, "@x.test", "@mm--m.test")))
	}
	f.Add(encode(encodings["UTF-16LE"], "é <"+short+">"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := newReader(data, nil)
		if err != nil || strings.Contains(r.text, added) {
			return
		}
		longer, inBase64 := map[string]string{}, false
		r.onAddress = func(address string, at excerpt) {
			if labels := labelsOf(address); len(labels) > 0 {
				longer[address], inBase64 = address[:labels[0][1]]+added+address[labels[0][1]:], inBase64 || at.inBase64 != nil
			}
		}
		if _, err := r.read(); err != nil || inBase64 {
			return
		}
		fixed, _, err := Fix(data, nil, longer)
		if err != nil {
			return
		}
		addition := []byte(added)
		if r.wide != nil {
			addition = encode(r.wide, added)
		}
		Equal(t, "the other bytes", string(bytes.ReplaceAll(fixed, addition, nil)), string(data))
	})
}
