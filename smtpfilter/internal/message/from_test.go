package message

import (
	"fmt"
	"math/rand/v2"
	"net/mail"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestTheAddressesOfFromAreFound(t *testing.T) {
	for value, want := range map[string]string{
		"a@x.test":                          "{[x.test] false}",
		`"b@y.test, \"B\"" <a@x.test>`:      "{[x.test] false}",
		`(b@y.test (\)) c) a (d) @ x .test`: "{[x.test] false}",
		`<@y.test,@z.test:a@x.test>`:        "{[x.test] false}",
		`Ann :-) -> HOME\ann <a@x.test`:     "{[x.test] false}",
		"A@x.test <a@X.test>":               "{[x.test] false}",
		"a@x.test, a@x.test":                "{[x.test x.test] false}",
		"b@x.test <a@x.test>":               "{[x.test x.test] false}",
		"<a@x.test, b@y.test>":              "{[x.test y.test] false}",
		"<Ann> a@x.test":                    "{[x.test] true}",
		"<a@x.test <a@x.test>":              "{[x.test] true}",
		"a@x.test@y.test":                   "{[x.test y.test] true}",
		"a@x y.test":                        "{[xy.test] true}",
		`\"<b@y.test>" <a@x.test>`:          "{[x.test] true}",
		`a@x.test "`:                        "{[x.test] true}",
		"@x.test":                           "{[x.test] true}",
		"Ann @ Home Office <a@x.test>":      "{[x.test] false}",
		"Ann (IT) @ann <a@x.test>":          "{[x.test] false}",
		"b@y <a@x.test>, c@z":               "{[x.test z] false}",
		"b@y\u3002test <a@x.test>":          "{[y\u3002test x.test] false}",
		"<b@y <a@x.test>":                   "{[y x.test] true}",
		"<@z.test, b@y.test, c:a@x.test>":   "{[z.test y.test x.test] true}",
		"Team:;":                            "{[] true}",
	} {
		Equal(t, value, fmt.Sprint(ParseFrom(value)), want)
	}
}

// agreesWithNetMail holds whatever the strict parser reads to the same reading, or to "unclear".
func agreesWithNetMail(t *testing.T, value string) (compared bool) {
	from := ParseFrom(value)
	strict, err := mail.ParseAddressList(value)
	if err != nil || !from.HasOneAuthor() || strings.Contains(value, "[") {
		return false
	}
	for _, author := range strict {
		Equal(t, value, author.Address[strings.LastIndexByte(author.Address, '@')+1:], from.Domains[0])
	}
	Equal(t, "authors of "+value, len(strict), 1)
	return true
}

func TestOneAuthorIsTheOneThatAStrictReaderFinds(t *testing.T) {
	pieces := []string{"a@x.test", "<b@y.test>", "Ann", " ", " ", `"`, `"q"`, "(", ")", "(c)", ",", ":", ";", "<", ">", "@", `\`, "."}
	random, compared := rand.New(rand.NewPCG(5, 6)), 0
	for range 20_000 {
		value := ""
		for range 1 + random.IntN(6) {
			value += pieces[random.IntN(len(pieces))]
		}
		if agreesWithNetMail(t, value) {
			compared++
		}
	}
	Equal(t, "enough were compared", compared > 500, true)
}

func FuzzFrom(f *testing.F) {
	f.Add(`"A (" (b") <@r:a@x.test>, c@y.test`)
	f.Add("Ann <a@x.test> (c)")
	f.Fuzz(func(t *testing.T, value string) { agreesWithNetMail(t, value) })
}
