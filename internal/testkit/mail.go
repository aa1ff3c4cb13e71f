package testkit

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/textproto"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/sandbox"
)

// A MailHost is a running MX with its name and key.
type MailHost struct {
	*sandbox.MX
	*sandbox.Identity
	Name string
}

// PinRule returns the "tls" member that pins the host's key.
func (h MailHost) PinRule() string { return fmt.Sprintf(`"tls": {"pins": [%q]}`, h.Pin()) }

// Ways for a mail host to differ from the usual.
var (
	NoSTARTTLS = func(s *smtp.Server) { s.TLSConfig = nil }
	OnlyTLS12  = func(s *smtp.Server) { s.TLSConfig.MaxVersion = tls.VersionTLS12 }
)

// StartMailHost starts an MX with a fresh key, and gives it a name in the world.
func (w World) StartMailHost(host, ip string, port uint16, edits ...func(*smtp.Server)) MailHost {
	w.t.Helper()
	identity := Must(sandbox.NewIdentity(host, nil))
	mx, err := sandbox.StartMX(net.JoinHostPort(ip, fmt.Sprint(port)), sandbox.Presenting(identity.TLS()), edits...)
	NoError(w.t, err)
	w.t.Cleanup(mx.Close)
	w.Host(host, map[bool]string{false: "A ", true: "AAAA "}[strings.Contains(ip, ":")]+ip)
	return MailHost{mx, identity, host}
}

// A Dialogue is the client's side of SMTP or LMTP, with no help and no checks.
type Dialogue struct {
	*textproto.Conn
	t testing.TB
}

// Talk connects, and says hello ("EHLO" or "LHLO").
func Talk(t testing.TB, network, addr, hello string) Dialogue {
	t.Helper()
	conn := Must(net.Dial(network, addr))
	NoError(t, conn.SetDeadline(time.Now().Add(3*time.Minute)))
	t.Cleanup(func() { _ = conn.Close() })
	d := Dialogue{textproto.NewConn(conn), t}
	Contains(t, d.Hear(), "220 ")
	Contains(t, d.Say(hello+" client.test"), "250 ")
	return d
}

// Hear returns the next reply as its code and text.
func (d Dialogue) Hear() string {
	code, text, err := d.ReadResponse(0)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(code, " ", text)
}

// Say sends text and CRLF, and returns the reply.
func (d Dialogue) Say(text string) string {
	_, _ = d.W.WriteString(text + "\r\n")
	_ = d.W.Flush() // Hear reports it
	return d.Hear()
}

// Send returns the first refusal, or else the reply to the message. From may have parameters after its ">".
func (d Dialogue) Send(from, to, message string) string {
	for _, command := range []string{"MAIL FROM:" + from, "RCPT TO:<" + to + ">", "DATA"} {
		if reply := d.Say(command); reply[0] != '2' && reply[0] != '3' {
			d.Say("RSET")
			return reply
		}
	}
	return d.Say(StuffDots(message) + ".")
}

// StuffDots prepares a message that ends in CRLF for DATA.
func StuffDots(message string) string {
	return strings.ReplaceAll("\r\n"+message, "\r\n.", "\r\n..")[2:]
}

// A Log collects what is written to it from any goroutine.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *Log) Write(data []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(data)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
