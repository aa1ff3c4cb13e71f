//go:build peers && linux

package integration

import (
	"net"
	"net/textproto"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestPostfixTellsTheMilterAStrangerFromAUser(t *testing.T) {
	w := newMailWorld(t)
	madeUp := "RCPT TO:<a@" + w.Serve("home.test", Fingerprint(nil, 240), nil) + ".home.test>"
	w.start(t)
	startSinForMail(t, t.TempDir(), "--config", writeFile(t, t.TempDir(), "sin.toml", "[mail]\nhostname = 'relay.home.test'\n"))
	startPostfix(t, "relay_domains = home.test")
	const outside = "203.0.113.77" // in the tests' own network namespace
	run(t, "ip", "address", "add", outside+"/32", "dev", "lo")
	defer run(t, "ip", "address", "del", outside+"/32", "dev", "lo")

	for client, want := range map[string]string{"127.0.0.1": "250 ", outside: "451 4.7.5 This name has no policy"} {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(client)}}
		d := Dialogue{Conn: textproto.NewConn(Must(dialer.Dial("tcp", relayAddr)))}
		d.Hear()
		d.Say("EHLO client.test")
		d.Say("MAIL FROM:" + sender)
		Contains(t, d.Say(madeUp), want)
		NoError(t, d.Close())
	}
}
