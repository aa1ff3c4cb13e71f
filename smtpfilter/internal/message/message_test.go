package message

import (
	"io"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func FuzzHeader(f *testing.F) {
	f.Add("A: b\r\n c\r\nD : e\n\r\nbody")
	f.Fuzz(func(t *testing.T, message string) {
		h := Must(ReadHeader(strings.NewReader(message)))
		text := ""
		for _, field := range h.Fields {
			text += string(field)
		}
		Equal(t, "fields", text, message[:h.Size])
		Equal(t, "gap", strings.Trim(message[h.Size:h.BodyStart], "\r\n"), "")
	})
}

func FuzzLineWriter(f *testing.F) {
	f.Add("a\r\n.\r\n\r.\n.\r\r\n", 3)
	f.Fuzz(func(t *testing.T, text string, cut int) {
		var out strings.Builder
		w := NewLineWriter(&out)
		w.StuffDots, cut = true, min(max(cut, 0), len(text))
		Must(io.WriteString(w, text[:cut]))
		Must(io.WriteString(w, text[cut:]))
		NoError(t, w.Finish())
		Lacks(t, strings.ReplaceAll(out.String(), "\r\n", ""), "\r", "\n")
		Lacks(t, "\r\n"+out.String(), "\r\n.\r\n")
		if clean := strings.ReplaceAll(text, "\r\n", ""); !strings.ContainsAny(clean, "\r\n") && strings.HasSuffix(text, "\r\n") {
			Equal(t, "clean text", out.String(), StuffDots(text))
		}
	})
}
