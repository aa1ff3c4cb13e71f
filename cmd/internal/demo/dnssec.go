package demo

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/policy"
)

// addSignedDomain returns the label of the domain's DNSSEC key.
func (d *demo) addSignedDomain(domain string, records ...string) (string, error) {
	signer, err := d.world.Zone.Sign(domain, sandbox.Signing{})
	if err != nil {
		return "", err
	}
	fingerprint := sandbox.Fingerprint(string(policy.TypeAnchor), signer.AnchorDocument())
	err = d.world.Put(domain, fingerprint, signer.AnchorDocument())
	for _, record := range records {
		host, data, _ := strings.Cut(record, " ")
		err = errors.Join(err, d.world.AddHost(strings.TrimPrefix(host+"."+domain, "@."), data))
	}
	return sandbox.Label(fingerprint), err
}

func (d *demo) showAnchored(ctx context.Context) error {
	label, err := d.addSignedDomain("fund.test", "www A 127.0.0.40", "pay A 127.0.0.41")
	if err != nil {
		return err
	}
	d.world.Forge(func(reply *dns.Msg) {
		sandbox.ForgedAddress("pay.fund.test", "127.0.0.66")(reply)
		sandbox.ForgedAddress("mx.court.test", "127.0.0.1")(reply)
	})
	www, pay := "www."+label+".fund.test", "pay."+label+".fund.test"
	d.scene("A forged address", "This name holds the fingerprint of fund.test's DNSSEC key, so it need not trust the root or the\nupstream. The upstream tells the truth about www, and forges the address of pay.")
	d.toTry = append(d.toTry, d.digLine(pay, "A"), d.lookupLine(www))
	return errors.Join(
		d.query(ctx, www, dns.TypeA, "NOERROR A 127.0.0.40 (authentic)"),
		d.query(ctx, "pay.fund.test", dns.TypeA, "NOERROR A 127.0.0.66"),
		d.query(ctx, pay, dns.TypeA, "SERVFAIL verified, but DNSSEC bogus"),
	)
}

// showAnchoredMail relies on the forgery that showAnchored began. It leads to a
// server that would take the mail, so only validation keeps that from happening.
func (d *demo) showAnchoredMail() error {
	tlsa := fmt.Sprintf("_%d._tcp.mx TLSA %s", d.mx.Addr.Port(), d.mx.genuine.TLSA(3))
	honest, errHonest := d.addSignedDomain("clinic.test", "@ MX 10 mx.clinic.test.", "mx A 127.0.0.1", tlsa)
	forged, errForged := d.addSignedDomain("court.test", "@ MX 10 mx.court.test.", "mx A 127.0.0.50", tlsa)
	if err := errors.Join(errHonest, errForged); err != nil {
		return err
	}
	dave, erin := "dave@clinic.test."+honest, "erin@court.test."+forged
	d.toTry = append(d.toTry, d.lookupLine(dave))
	d.scene("Mail under a DNSSEC key", "These addresses hold their zones' keys, and signed TLSA records name the servers' keys.\nThe upstream forges the address of Erin's mail host, and sin does not even connect to it.")
	if err := d.mail(dave, 250); err != nil {
		return err
	}
	before := d.mx.Connections()
	if err := d.mail(erin, 451); err != nil {
		return err
	}
	if d.mx.Connections() != before {
		return errors.New("the demo expected no connection to the forged address")
	}
	return nil
}
