package addressbook

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	. "github.com/strongname/strongname/internal/testkit"
)

// describe gives "LINE NAME <ADDRESS>" for entries, then "LINE!" for problems, with "!!" if strong.
func describe(book Book) string {
	var items []string
	for _, e := range book.Entries {
		items = append(items, fmt.Sprintf("%d %s <%s>", e.Line, e.Contact, e.Address))
	}
	for _, p := range book.Problems {
		items = append(items, fmt.Sprint(p.Line, map[bool]string{false: "!", true: "!!"}[p.Strong]))
	}
	return strings.Join(items, "; ")
}

var books = []struct {
	name       string
	format     Format
	text, want string
}{
	{"folds and groups", VCard, "BEGIN:VCARD\nitem1.EMAIL;TYPE=\"a:b\";\n PREF=1:a@\n\tx.test\nFN:Doe\\, J\nNOTE:n@x.test\nEND:VCARD", "3 Doe, J <a@x.test>"},
	{"quoted-printable", VCard, "BEGIN:VCARD\nN;CHARSET=koi8-r;QUOTED-PRINTABLE:=F1;=\n=E1\nEMAIL;ENCODING=QUOTED-PRINTABLE:a=40x=\n.test\nEND:VCARD", "4 А Я <a@x.test>"},
	{"a soft break too many", VCard, "BEGIN:VCARD\nNOTE;QUOTED-PRINTABLE:x=\nEMAIL:a@x.test\nEND:VCARD", "3  <a@x.test>"},
	{"raw charset", VCard, "BEGIN:VCARD\nFN;CHARSET=shift_jis:\x95\x5cn\nEMAIL;ENCODING=b:YUB4LnRlc3Q=\nEND:VCARD", "3 表n <a@x.test>"},
	{"agent", VCard, "BEGIN:VCARD\nFN:A\nAGENT:\nBEGIN:VCARD\nFN:B\nEMAIL:b@x.test\nEND:VCARD\nEMAIL:a@x.test\nEND:VCARD", "6 B <b@x.test>; 8 A <a@x.test>"},
	{"joined cards", VCard, "BEGIN:VCARD\nEMAIL:a@x.test\nEND:VCARDBEGIN:VCARD\nFN:G\nMEMBER:mailto:b%2Bc@x.test\nEND:VCARD", "2  <a@x.test>; 5 G <b+c@x.test>"},
	{"damaged cards", VCard, "BEGIN:VCARD\nEMAIL:a@x.test\nBEGIN:VCARD\nEMAIL b@x.test.mm--m\nEMAIL:none\nEND:VCARD\nEMAIL:c@x.test\nEND:VCARD", "2  <a@x.test>; 7  <c@x.test>; 1!; 4!!; 5!; 7!"},
	{"jCard", JCard, `[["vcard",[["n",{},"text",["D\u00f6","J\ud83d\ude00"]],["email",{},"text","a\u0040x.test"]]],` + "\n" + `["vcard",[["email",{},"text","b@x.test"]]]]`, "1 J😀 Dö <a@x.test>; 2  <b@x.test>"},
	{"damaged jCard", JCard, "[[\"vcard\",[[\"fn\" {}],\n[\"email\",{},\"text\",\"a@mm--m.test\"]]],\n[\"vcard\",[[\"email\",{},\"text\",\"b@x.test\"],[\"email\",{},\"text\",7]]],\n[\"vcrd\",[[\"email\",{},\"text\",\"c@x.test\"]]]]", "3  <b@x.test>; 1!!; 3!; 4!"},
	{"LDIF", LDIF, "version: 1\n\ndn: cn=L\nmember: cn=M,mail=m@x.test\nmember: cn=A,mail=a@x.test\n\ndn: cn=A,mail=a@x.test\ncn:: w4Q=\nmail: a@x\n .test\nmozillaSecondEmail:: YkB4\n LnRlc3Q=\nmail:: !\nmail:< file:///x\nrubbish", "4 M <m@x.test>; 9 Ä <a@x.test>; 11 Ä <b@x.test>; 13!; 14!; 15!"},
	{"abook", Abook, "[format]\nprogram=abook\n[0]\nemail=a@x.test,b@x.test\nname=A\nnotes=n@x.test\nrubbish\n[1]\nemail=c@x.test", "4 A <a@x.test>; 4 A <b@x.test>; 9  <c@x.test>; 7!"},
	{"mutt", Mutt, "# c@x.test\nalias -group g a \\\"Doe, J\\\" <a@x.test> # n@x.test\nalias b b@x.test (Bo), \\\n c@x.test\nalias all a, b, nobody\nsource more", "2 Doe, J <a@x.test>; 3 Bo <b@x.test>; 4 b <c@x.test>; 5!; 6!"},
	{"Outlook in German", Table, "Kontakte\n\nVorname;Nachname;E-Mail-Adresse;E-Mail-Typ;E-Mail: Angezeigter Name;Notizen\nA;B;a@x.test;SMTP;A B (a@x.test);n@x.test", "4 A B <a@x.test>"},
	{"unknown headers", Table, "Jina,Anwani\nA,a@x.test\nB,\nC,c@@x.test", "2 A <a@x.test>; 4 C <c@@x.test>"},
	{"several in a cell", Table, "sep=|\nName|Email\nA|\"a@x.test ::: b@x.test; \"\"C, D\"\" <c@x.test>\nd@x.test\"", "3 A <a@x.test>; 3 A <b@x.test>; 3 A <c@x.test>; 4 A <d@x.test>"},
	{"damaged rows", Table, "Name,Email\n\"A,a@x.test\nB,b@x.test\n\"C\",none\nD,E,d@x.test\nName,Email", "2 A <a@x.test>; 3 B <b@x.test>; 5 D <d@x.test>; 2!; 4!; 5!; 5!"},
	{"swallowed rows", Table, "Name,Email\n\"A,a@x.test\nB,b@mm--m.test\nC\",c@x.test", "4  <c@x.test>; 2!!"},
	{"a SIN in another column", Table, "Name,Email,Custom\nA,,a@mm--m.test\nB,,b@x.test", "2 A <a@mm--m.test>"},
	{"a title with an address", Table, "Contacts of me@x.test\nName,Email\nA,a@x.test", "3 A <a@x.test>; 1!"},
	{"a vCard in a note", Table, "Name,Email,Phone,Notes\nA,a@x.test,,\"sent:\nBEGIN:VCARD\nFN:N\nEND:VCARD\n\"\nB,b@x.test,,", "2 A <a@x.test>; 7 B <b@x.test>"},
	{"LDIF and an alias in a note", Table, "Name,Email,Phone,Notes\nA,a@x.test,,\"see\ndn: cn=A\nalias a n@x.test\"", "2 A <a@x.test>"},
	{"only a header", Table, "Name,Email\n", ""},
	{"list", List, "My friends\n# old@x.test\na@x.test\nDoe, J <b@x.test>, c@x.test (C)\n- mailto:d@x.test?subject=s\n=?utf-8?q?=C3=89?= <e@x.test>\n\"f g\"@x.test\nh.x.test",
		`3  <a@x.test>; 4 Doe, J <b@x.test>; 4 C <c@x.test>; 5  <d@x.test>; 6 É <e@x.test>; 7  <"f g"@x.test>; 8!`},
	{"no header", List, "A,B,a@x.test\n\"C\";\"c@x.test\"\nD\td@x.test", "1 A B <a@x.test>; 2 C <c@x.test>; 3 D <d@x.test>"},
	{"a fingerprint cut off", List, "a@x.test\nb@x.test. mm--mddk", "1  <a@x.test>; 2  <b@x.test. mm--mddk>"},
}

func TestFormats(t *testing.T) {
	for _, b := range books {
		for _, ending := range []string{"\n", "\r\n", "\r\r\n"} {
			book, err := Read([]byte(strings.ReplaceAll(b.text, "\n", ending)), nil)
			if err != nil {
				t.Errorf("%s: %v", b.name, err)
			}
			Equal(t, b.name, book.Format, b.format)
			Equal(t, b.name, describe(book), b.want)
		}
	}
}

func TestOtherFilesAreRefused(t *testing.T) {
	for _, text := range []string{
		"", " \n", "\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00 a@x.test", "Just some words.\n", "a,b\n1,2\n", `{"email": "a@x.test"}`,
		"Please write to a@x.test for help.\n", "<html>\n<body>\n<p>a@x.test</p>\n</body>\n", "alias ll='ls -l'\n",
		"BEGIN:VCALENDAR\nBEGIN:VEVENT\nORGANIZER:mailto:a@x.test\nEND:VEVENT\nEND:VCALENDAR\n",
		"Dear all, the mail is late.\nIt will come, we hope.\n", "package main\n\n// by a@x.test\nfunc main() {\n}\n",
	} {
		if book, err := Read([]byte(text), nil); !errors.Is(err, ErrNotABook) {
			t.Errorf("%q was read as %s: %s, %v", text, book.Format, describe(book), err)
		}
	}
}

func TestRealExports(t *testing.T) {
	dir := RepositoryPath("../shared/addressbooks")
	data, err := os.ReadFile(filepath.Join(dir, "expected.json"))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the sample books are not here")
	}
	var expected struct{ Files map[string][]string }
	NoError(t, json.Unmarshal(data, &expected))
	for file, want := range expected.Files {
		book, err := Read(Must(os.ReadFile(filepath.Join(dir, file))), nil)
		NoError(t, err)
		var got []string
		for _, entry := range book.Entries {
			got = append(got, entry.Address)
		}
		Equal(t, file, strings.Join(got, " "), strings.Join(want, " "))
		// That file has a mail field with no address in it.
		Equal(t, fmt.Sprint(file, book.Problems), len(book.Problems), map[string]int{"android-2.1.vcf": 1}[file])
	}
}

var encodings = map[string]encoding.Encoding{
	"UTF-8": unicode.UTF8, "UTF-8 with a mark": unicode.UTF8BOM, "Windows-1252": charmap.Windows1252,
	"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	"bare UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "bare UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	"UTF-32": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
}

func encode(e encoding.Encoding, text string) []byte { return Must(e.NewEncoder().Bytes([]byte(text))) }

func TestResavedFilesGiveTheCleanResult(t *testing.T) {
	const table = "Name,Email,Notes\nZoë,a@x.test,\nBo,b@x.test,n@x.test\n"
	texts := []string{
		table, "Exported today,,\n,,\n" + table + ",,\n", strings.Replace(table, "Name,Email", " NAME , e_mail ", 1),
		"BEGIN:VCARD\nFN:Zoë\nEMAIL:a@x.test\nEND:VCARD\nbegin:vcard\nfn:Bo\nemail:b@x.test \nend:vcard\n",
		"Zoë <a@x.test>\nBo <b@x.test>", "Email\n Zoë <a@x.test>; Bo <b@x.test>;\n",
	}
	for _, separator := range separators {
		texts = append(texts, strings.ReplaceAll(table, ",", string(separator)))
	}
	for _, text := range texts {
		for name, e := range encodings {
			for _, ending := range []string{"\n", "\r\n", "\r", "\n\n"} {
				book, err := Read(encode(e, strings.ReplaceAll(text, "\n", ending)), nil)
				NoError(t, err)
				for i := range book.Entries {
					book.Entries[i].Line = 0
				}
				Equal(t, fmt.Sprintf("%q in %s with %q", text, name, ending), describe(book), "0 Zoë <a@x.test>; 0 Bo <b@x.test>")
				Equal(t, name+" is a guess", book.GuessedLine > 0, e == charmap.Windows1252)
			}
		}
	}
}

func TestANamedCharset(t *testing.T) {
	// The second byte of the wide space is "@".
	book := Must(Read(encode(japanese.ShiftJIS, "名前,電子メール\n山田　表,a@x.test\n"), Must(Charset("shift_jis"))))
	Equal(t, "book", describe(book), "2 山田　表 <a@x.test>")
	_, err := Charset("klingon")
	ErrorContains(t, err, "klingon")
}

func FuzzRead(f *testing.F) {
	for _, b := range books {
		f.Add([]byte(b.text))
	}
	f.Add(encode(encodings["UTF-16LE"], "é <a@mm--m.test>"))
	f.Fuzz(func(t *testing.T, data []byte) {
		book, err := Read(data, nil)
		if err != nil {
			return
		}
		longer := map[string]string{}
		for _, entry := range book.Entries {
			if entry.Line < 1 || entry.Line > len(data) {
				t.Errorf("%+v is on no line", entry)
			}
			longer[entry.Address] = strings.Replace(entry.Address, "mm--m", "mm--mddk", 1)
		}
		_, _, _ = Fix(data, nil, longer) // it may refuse, but not crash
		same, _, err := Fix(data, nil, nil)
		NoError(t, err)
		Equal(t, "a copy with no changes", string(same), string(data))
	})
}
