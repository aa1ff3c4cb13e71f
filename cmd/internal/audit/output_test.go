package audit

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	. "github.com/strongname/strongname/internal/testkit"
)

var awkward = []string{
	`<img src=x onerror=alert(1)></template></script>`, `=1+1`, ` +1`, "\t-1", `@SUM(A1)`, `a;=1+1`, `a";"=1`, `＝1`,
	"\x1b[2J\u009b31m\x7f\r\nline\u202e", `{{.}}&amp;`,
}

func written(write func(io.Writer) error) string {
	var text strings.Builder
	Must(0, write(&text))
	return text.String()
}

// checkStaysText puts text wherever a book or its file's name can reach.
func checkStaysText(t *testing.T, text string) {
	var r Report
	r.AddBook(text, addressbook.Book{
		Entries:  []addressbook.Entry{{Contact: text, Address: text + "@@" + text, Line: 1}, {Contact: text, Address: "a@x.test", Line: 2}},
		Problems: []addressbook.Problem{{Line: 1, Message: text}},
	})
	r.Rows[0].add(Finding{Message: text, Suggestion: text})
	r.Rows[0].Hosts = []Host{{Host: text}}
	r.summarize(auditor{})
	asText := written(func(w io.Writer) error { return r.WriteText(w, TextOptions{Width: 20, ListPlain: true}) })
	asJSON, asCSV, asHTML := written(r.WriteJSON), written(r.WriteCSV), written(r.WriteHTML)
	for _, output := range []string{asText, asJSON, asCSV, asHTML} {
		Lacks(t, output, "\x1b", "\u009b", "\x7f", "\r", "\u202e")
	}

	var decoded struct{ Addresses []struct{ Contact string } }
	NoError(t, json.Unmarshal([]byte(asJSON), &decoded))
	Equal(t, "name in JSON", decoded.Addresses[0].Contact, string([]rune(text)))

	records := Must(csv.NewReader(strings.NewReader(asCSV)).ReadAll())
	Equal(t, "records", len(records), 4)
	formula := regexp.MustCompile(`(^|;)[\s"]*[-=+@＝]`)
	for _, record := range records {
		for _, cell := range record {
			Equal(t, cell+" has a formula", formula.MatchString(cell), false)
		}
	}

	elements := map[string]int{}
	for node := range Must(html.Parse(strings.NewReader(asHTML))).Descendants() {
		if node.Type == html.ElementNode {
			elements[node.Data]++
		}
	}
	Equal(t, "images, scripts and rows", [3]int{elements["img"], elements["script"], elements["tr"]}, [3]int{0, 1, 3})
}

func FuzzTextStaysText(f *testing.F) {
	for _, text := range awkward {
		f.Add(text)
	}
	f.Fuzz(checkStaysText)
}

func TestTextIsWorstFirstAndColouredOnlyOnRequest(t *testing.T) {
	f := newFixture(t)
	r := f.audit("p@x.test", "a@"+f.pinned("x.test"), "b@x.test.mm--mddk")
	plain := written(func(w io.Writer) error { return r.WriteText(w, TextOptions{}) })
	Equal(t, plain, regexp.MustCompile(`(?s)^Broken \(1\).*book:3.*All is well \(1\).*book:2.*pinned TLS.*1 of 2 strong addresses is protected`).MatchString(plain), true)
	Lacks(t, plain, "p@x.test", "\x1b")
	Contains(t, written(func(w io.Writer) error { return r.WriteText(w, TextOptions{Colour: true, ListPlain: true}) }), "\x1b[1;31mBroken", "p@x.test")
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space") }

func TestAFailedWriteIsReported(t *testing.T) {
	var r Report
	for _, err := range []error{r.WriteText(fullDisk{}, TextOptions{}), r.WriteJSON(fullDisk{}), r.WriteCSV(fullDisk{}), r.WriteHTML(fullDisk{})} {
		ErrorContains(t, err, "no space")
	}
}

func TestWideSpacesInNamesAreShownAsSpaces(t *testing.T) {
	var r Report
	r.AddBook("book", addressbook.Book{Entries: []addressbook.Entry{{Contact: "山田\u3000太郎\u00a0Jr", Address: "a@x.test"}}})
	r.summarize(auditor{})
	asText := func(w io.Writer) error { return r.WriteText(w, TextOptions{ListPlain: true}) }
	for _, write := range []func(io.Writer) error{asText, r.WriteCSV, r.WriteHTML} {
		Contains(t, written(write), "山田 太郎 Jr")
	}
}
