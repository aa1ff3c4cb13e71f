package smtpclient

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// answer gives one reply to each command.
func answer(conn net.Conn, replies ...string) {
	commands := bufio.NewScanner(conn)
	for i := 0; i < len(replies) && commands.Scan(); i++ {
		fmt.Fprint(conn, replies[i]+"\r\n")
	}
}

func TestClearTextAfterSTARTTLSIsNotTakenForAReply(t *testing.T) {
	ours, theirs := net.Pipe()
	defer ours.Close()
	config := sandbox.Presenting(Must(sandbox.NewIdentity("mx.test", nil)).TLS())
	config.SessionTicketsDisabled = true // a pipe has no room for one
	go func() {
		fmt.Fprint(theirs, "220 Hello\r\n")
		answer(theirs, "250-Hello\r\n250 STARTTLS", "220 Go on\r\n250-Hello\r\n250 INJECTED")
		answer(tls.Server(theirs, config), "250-Hello\r\n250 GENUINE")
	}()
	client := Must(Open(t.Context(), ours, "relay.test", Opportunistic("mx.test"), true))
	Equal(t, "extensions", fmt.Sprint(client.extensions), "map[GENUINE:]")
}

func TestACommandWithALineBreakIsNotSent(t *testing.T) {
	ours, theirs := net.Pipe()
	defer ours.Close()
	go func() {
		defer theirs.Close()
		fmt.Fprint(theirs, "220 Hello\r\n")
		answer(theirs, "250 Hello", "550 It was sent")
	}()
	client := Must(Open(t.Context(), ours, "relay.test", nil, false))
	_, _, err := client.Send(t.Context(), Transaction{From: "a@a.test>\r\nRSET", Write: func(io.Writer) error { return nil }})
	ErrorContains(t, err, "line break")
}
