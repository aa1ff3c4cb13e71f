package smtpfilter

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

// signedByStrongSender returns a milter that refuses failures, and a message that passes it.
func signedByStrongSender(t *testing.T) (relay, string) {
	f := newFixture(t)
	public, key, _ := ed25519.GenerateKey(rand.Reader)
	strong := f.domain("example.test", `"mail": {"dkim": {"s1": "k=ed25519; p=`+base64.StdEncoding.EncodeToString(public)+`"}}`)
	return f.startMilter(MilterOptions{RefuseFailedDKIM: true}), signed("From: a@"+strong+"\r\n\r\nHello\r\n", "example.test", key)
}

func TestASignatureBehindManyOthersIsNotChecked(t *testing.T) {
	r, good := signedByStrongSender(t)
	const other = "DKIM-Signature: v=1\r\n"
	Contains(t, r.filter("local", strings.Repeat(other, 9)+good), "dkim=pass")
	Contains(t, r.filter("local", strings.Repeat(other, 10)+good), "dkim=fail", "550 5.7.20")
}

func TestAStrongSenderBehindAHugeHeaderFails(t *testing.T) {
	r, good := signedByStrongSender(t)
	r.rcpt("local", "a@relay.test")
	Must(r.DataStart())
	for range 32 {
		Must(r.HeaderField("X", strings.Repeat("x", 32<<10), nil))
	}
	Must(r.HeaderField("From", Must(message.ReadHeader(strings.NewReader(good))).Only("from"), nil))
	Must(r.HeaderEnd())
	_, action, err := r.BodyReadFrom(strings.NewReader("Hello\r\n"))
	NoError(t, err)
	Contains(t, refusalIn(action), "550 5.7.20", "1 MiB")
}

func TestAStrongSenderBehindManyOthersFails(t *testing.T) {
	r, good := signedByStrongSender(t)
	Contains(t, r.filter("local", strings.Repeat("From: Zoë <zoe@b.test>\r\n", 200)+good), "dkim=permerror", "550 5.7.20")
}

func TestAnOversizedMilterPacketIsNotRead(t *testing.T) {
	for data, want := range map[int]error{1 << 20: nil, 1<<20 + 1: errBadPacket} {
		stream := append(binary.BigEndian.AppendUint32(nil, uint32(1+data)), bytes.Repeat([]byte("B"), 1+data)...)
		_, err := io.ReadAll(&milterConn{reader: bufio.NewReader(bytes.NewReader(stream))})
		Equal(t, fmt.Sprint("error at ", data), err, want)
	}
}
