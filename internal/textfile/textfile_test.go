package textfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/textfile"
)

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	return Must(unicode.UTF16(order, mark).NewEncoder().String(text))
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	const clean = "a = \"é\"\nb = 2\n"
	path := filepath.Join(t.TempDir(), "file")
	for _, saved := range []string{
		clean, "\ufeff" + clean, "a = \"é\"\r\nb = 2\r\n", "a = \"é\"\rb = 2\r",
		utf16(unicode.LittleEndian, unicode.UseBOM, clean), utf16(unicode.BigEndian, unicode.UseBOM, clean),
		utf16(unicode.LittleEndian, unicode.IgnoreBOM, clean), utf16(unicode.BigEndian, unicode.IgnoreBOM, clean),
	} {
		NoError(t, os.WriteFile(path, []byte(saved), 0o600))
		Equal(t, "text", string(Must(textfile.Read(path, 1<<10))), clean)
	}
	NoError(t, os.WriteFile(path, make([]byte, 1<<10+1), 0o600))
	_, err := textfile.Read(path, 1<<10)
	ErrorContains(t, err, "larger than 1 KiB")
}

func TestFindEdit(t *testing.T) {
	const original = "one\ntwo\n"
	for saved, want := range map[string]string{
		"\ufeffone\ntwo\n":   "a byte-order mark was added",
		"one\r\ntwo\r\n":     "its line ends became CRLF",
		"one\ntwo":           "its final newline was removed",
		"\ufeffone\ntwo\n\n": "a byte-order mark was added, and a final newline was added",
		"one\n2\n":           "",
		utf16(unicode.LittleEndian, unicode.UseBOM, "one\r\ntwo\r\n"): "it was saved as UTF-16, and its line ends became CRLF",
	} {
		Equal(t, saved, textfile.FindEdit([]byte(saved), func(data []byte) bool { return string(data) == original }), want)
	}
}

func TestReadingStopsJustPastTheLimit(t *testing.T) {
	input := strings.NewReader(strings.Repeat("x", 2<<10))
	_, err := textfile.ReadAtMost(input, "it", 1<<10)
	ErrorContains(t, err, "it is larger than 1 KiB")
	Equal(t, "bytes left unread", input.Len(), 1<<10-1)
}
