package smtpclient

import (
	"bufio"
	"strings"
	"testing"
)

func FuzzReply(f *testing.F) {
	for _, seed := range []string{"250-a\r\n250 b\r\n", "250\n", "250-a\r\n550 b\r\n", "+25 a\r\n", "\r\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		reply, err := readReply(bufio.NewReaderSize(strings.NewReader(text), maxReplyLine))
		if err != nil {
			return
		}
		for _, line := range strings.Split(text, "\n")[:len(reply.Lines)] {
			if line[:3] != reply.String()[:3] || reply.Class() < 2 || reply.Class() > 5 {
				t.Errorf("%q was read as %v", text, reply)
			}
		}
	})
}
