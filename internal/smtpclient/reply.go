package smtpclient

import (
	"bufio"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const (
	// A hostile server could otherwise send one reply for ever.
	maxReplyLines = 100
	// maxReplyLine is also the size of the read buffer.
	maxReplyLine = 4 << 10
)

// A Reply is a server's answer. Its text is the server's own, and not safe to print.
type Reply struct {
	Code  int
	Lines []string
}

// Class returns the first digit of the code.
func (r Reply) Class() int { return r.Code / 100 }

func (r Reply) String() string { return strconv.Itoa(r.Code) + " " + strings.Join(r.Lines, " ") }

func readReply(reader *bufio.Reader) (reply Reply, _ error) {
	for range maxReplyLines {
		raw, err := reader.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			return Reply{}, errors.New("a reply line is too long")
		}
		if err != nil {
			return Reply{}, err
		}
		line := strings.TrimRight(string(raw), "\r\n") + " "
		code, err := strconv.Atoi(line[:min(3, len(line))])
		if err != nil || code < 200 || code > 599 || line[3] != ' ' && line[3] != '-' || reply.Code != 0 && code != reply.Code {
			return Reply{}, fmt.Errorf("not an SMTP reply: %.60q", raw)
		}
		reply.Code, reply.Lines = code, append(reply.Lines, strings.TrimSpace(line[4:]))
		if line[3] == ' ' {
			return reply, nil
		}
	}
	return Reply{}, errors.New("a reply has too many lines")
}
