package demo

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/policy"
)

const letter = "From: you@home.test\r\nSubject: Lunch\r\nContent-Type: text/plain\r\n\r\nMeet me at noon.\r\n"

// A mailServer is one server that stands for every mail host, since only Linux has
// more than one loopback address. It shows another key when it is called "mx.evil.test".
type mailServer struct {
	*sandbox.MX
	genuine *sandbox.Identity
}

func startMailServer() (mailServer, error) {
	genuine, err := sandbox.NewIdentity("mx.post.test", nil)
	if err != nil {
		return mailServer{}, err
	}
	imposter, err := sandbox.NewIdentity("mx.evil.test", nil)
	if err != nil {
		return mailServer{}, err
	}
	mx, err := sandbox.StartMX("127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{genuine.TLS(), imposter.TLS(genuine)}})
	return mailServer{mx, genuine}, err
}

func (d *demo) tourMail() error {
	key, err := sandbox.NewOpenPGPKey("carol@press.test", 0)
	if err != nil {
		return err
	}
	alice, errA := d.addMailDomain("alice@post.test", policy.TypePublicKey, d.mx.genuine.PublicKey(), "mx.post.test")
	bob, errB := d.addMailDomain("bob@law.test", policy.TypePublicKey, d.mx.genuine.PublicKey(), "mx.evil.test")
	carol, errC := d.addMailDomain("carol@press.test", policy.TypeOpenPGP, key.Public(), "mx.post.test")
	if err := errors.Join(errA, errB, errC, d.world.AddHost("mx.post.test", "A 127.0.0.1"), d.world.AddHost("mx.evil.test", "A 127.0.0.1")); err != nil {
		return err
	}
	d.toTry = append(d.toTry, d.lookupLine(carol))

	d.scene("A delivery", "Alice's address holds the fingerprint of her mail server's key. A relay hands the message\nto sin's delivery agent, which sends it only to a server that has that key.")
	if err := d.mail(alice, 250); err != nil {
		return err
	}
	d.scene("An imposter", "A forged MX record sends Bob's mail to another server, which even lists the real certificate.\nIt learns neither sender nor recipient, and the relay keeps the message to try again.")
	if err := d.mail(bob, 451); err != nil {
		return err
	}
	d.scene("An encrypted message", "Carol's address holds the fingerprint of her OpenPGP key, so not even her server can read this.")
	if err := d.mail(carol, 250); err != nil {
		return err
	}
	if err := d.showDecryption(key); err != nil {
		return err
	}
	return d.showAnchoredMail()
}

// addMailDomain returns the strong address.
func (d *demo) addMailDomain(address string, kind policy.Type, document []byte, mx string) (string, error) {
	_, domain, _ := strings.Cut(address, "@")
	fingerprint := sandbox.Fingerprint(string(kind), document)
	return address + "." + sandbox.Label(fingerprint),
		errors.Join(d.world.Put(domain, fingerprint, document), d.world.AddHost(domain, "MX 10 "+mx+"."))
}

// mail plays the relay, and fails unless the agent answers as the story says.
func (d *demo) mail(to string, want int) error {
	conn, err := net.Dial("tcp", d.agent)
	if err != nil {
		return err
	}
	relay := smtp.NewClientLMTP(conn)
	defer relay.Close()
	code, text := 250, "accepted, and the mail server has it"
	if err := relay.SendMail("you@home.test", []string{to}, strings.NewReader(letter)); err != nil {
		refusal, ok := errors.AsType[*smtp.SMTPError](err)
		if !ok {
			return fmt.Errorf("handing mail to the demo's agent: %w", err)
		}
		code, text = refusal.Code, strings.ReplaceAll(strings.TrimPrefix(refusal.Message, "<"+to+"> "), "policy: ", "policy:\n     ")
	}
	d.say("\n   > %s\n     %d %s", to, code, text)
	if code != want {
		return fmt.Errorf("the demo expected %d for %s", want, to)
	}
	return nil
}

func (d *demo) showDecryption(key sandbox.OpenPGPKey) error {
	messages := d.mx.Messages()
	if len(messages) != 2 || len(d.mx.Senders()) != 2 {
		return errors.New("the demo expected the mail server to hear of two messages")
	}
	plaintext, err := key.Decrypt(messages[1].Data)
	if err != nil {
		return err
	}
	_, ciphertext, _ := bytes.Cut(messages[1].Data, []byte("-----BEGIN PGP MESSAGE-----"))
	_, body, _ := bytes.Cut(plaintext, []byte("\r\n\r\n"))
	d.say("     the server sees:  %.48s...\n     Carol reads:      %s", bytes.TrimSpace(ciphertext), bytes.TrimSpace(body))
	return nil
}
