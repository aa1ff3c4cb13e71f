package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	"github.com/strongname/strongname/cmd/internal/audit"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// publishContacts publishes some contacts' policies, and returns their cards.
func (d *demo) publishContacts() (string, error) {
	key, err := sandbox.NewOpenPGPKey("heidi@studio.test", 12*24*time.Hour)
	if err != nil {
		return "", err
	}
	pin := d.mx.genuine.PublicKey()
	frank, errF := d.addMailDomain("frank@farm.test", policy.TypePublicKey, pin, "mx.post.test")
	grace, errG := d.addMailDomain("grace@garage.test", policy.TypePublicKey, pin, "mx.post.test")
	heidi, errH := d.addMailDomain("heidi@studio.test", policy.TypeOpenPGP, key.Public(), "mx.post.test")
	short, errS := sandbox.Fingerprint(string(policy.TypePublicKey), pin).Truncate(udf.DefaultPrecision)
	if err := errors.Join(errF, errG, errH, errS); err != nil {
		return "", err
	}
	grace = grace[:strings.LastIndex(grace, ".")+1] + sandbox.Label(short)
	// One letter, a few from the end, is left out.
	ivan := strings.Replace(frank[:len(frank)-7]+frank[len(frank)-6:], "frank", "ivan", 1)
	var book strings.Builder
	for _, contact := range [][]string{{"Frank", frank}, {"Grace", grace}, {"Heidi", heidi, "heidi@studio.test"}, {"Ivan", ivan}, {"Judy", "judy@home.test"}} {
		fmt.Fprintf(&book, "BEGIN:VCARD\r\nVERSION:4.0\r\nFN:%s\r\nEMAIL:%s\r\nEND:VCARD\r\n", contact[0], strings.Join(contact[1:], "\r\nEMAIL:"))
	}
	return book.String(), d.world.Put("garage.test", short, pin)
}

func (d *demo) tourAudit(ctx context.Context, e *engine.Engine, c config.Config) error {
	const file, width = "contacts.vcf", 100
	cards, err := d.publishContacts()
	if err != nil {
		return err
	}
	path := filepath.Join(filepath.Dir(d.configFile), file)
	book, err := addressbook.Read([]byte(cards), nil)
	if err = errors.Join(err, os.WriteFile(path, []byte(cards), 0o600)); err != nil {
		return err
	}
	var report audit.Report
	report.AddBook(file, book)
	report.Check(ctx, audit.Options{Checker: e.Checker, Locator: locator.Client{DNS: e.Forwarder, AllowPrivate: true}, Prober: new(c.Prober(e.Checker))})
	var text strings.Builder
	if err := report.WriteText(&text, audit.TextOptions{Width: width}); err != nil {
		return err
	}
	d.scene("An address book", "\"sin audit\" checks every contact before any mail is sent, and says what to do.\n\n"+strings.TrimSpace(text.String()))
	d.toTry = append(d.toTry, fmt.Sprintf("%s audit --config %s --probe --format html %s > audit.html", d.Program, d.configFile, path))
	if s := report.Summary; s.Broken != 1 || s.Protected != 3 {
		return errors.New("the demo expected one broken address and three protected ones")
	}
	return nil
}
