//go:build peers && linux

package integration

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// becomeTheHostsResolver sets the namespace up as docs/guides/resolver.md says.
func becomeTheHostsResolver(t *testing.T, w World) {
	startNSD(t, w.Zone.Text())
	setResolvConf(t, "nameserver 127.0.0.1\noptions edns0 trust-ad\n")
	startSin(t, t.TempDir(), "--allow-private", "--dns", "127.0.0.1:53", "--dns", sinAddr)
}

// serveGreeting serves HTTPS until the test ends.
func serveGreeting(t *testing.T, addr string, certificate tls.Certificate) {
	server := &http.Server{
		ReadHeaderTimeout: time.Minute, ErrorLog: log.New(io.Discard, "", 0),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "hello from ", addr) }),
	}
	listener := Must(tls.Listen("tcp", addr, &tls.Config{Certificates: []tls.Certificate{certificate}}))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _, _ = server.Close(), listener.Close() })
}

func strongForms(host, label string) []string {
	return []string{host + "." + label + ".example.test", host + ".example.test." + label}
}

func bearing(names ...string) func(*x509.Certificate) {
	return func(c *x509.Certificate) { c.DNSNames = names }
}

func TestGlibcCurlAndGoReachPlainNamesAndBothStrongForms(t *testing.T) {
	w := NewWorld(t)
	label := w.PublishRules("example.test", "")
	tampered := w.Serve("example.test", Fingerprint([]byte("a"), 240), []byte("b"))
	w.Host("www.example.test", "A 127.0.0.10")
	w.Host("alias.example.test", "CNAME www.example.test.")
	w.Host("both.example.test", "A 127.0.0.10", "AAAA ::1")
	good, refused := []string{"www.example.test", "WWW.Example.TEST", "alias.example.test"}, strongForms("www", tampered)
	good = append(append(good, strongForms("www", label)...), strongForms("alias", strings.ToUpper(label))...)
	for _, name := range refused {
		NoError(t, w.Zone.Add(name+". A 127.0.0.10")) // what an unaware resolver would give
	}
	becomeTheHostsResolver(t, w)
	root, ca, _ := savedIdentity(t, "root.test", nil)
	serveGreeting(t, "127.0.0.10:443", Must(sandbox.NewIdentity("www.example.test", root, bearing(append(good, refused...)...))).TLS())
	goResolver := &net.Resolver{PreferGo: true}
	curl := func(name string) (string, error) {
		output, err := exec.Command("curl", "-q", "-sS", "--noproxy", "*", "--cacert", ca, "https://"+name+"/").CombinedOutput()
		return string(output), err
	}

	for _, name := range good {
		Contains(t, run(t, "getent", "hosts", name), "127.0.0.10")
		Contains(t, run(t, "getent", "ahosts", name), "127.0.0.10")
		Equal(t, "curl "+name, Must(curl(name)), "hello from 127.0.0.10:443")
		Equal(t, "Go "+name, fmt.Sprint(Must(goResolver.LookupHost(t.Context(), name))), "[127.0.0.10]")
	}
	for _, name := range strongForms("both", label) {
		Contains(t, run(t, "getent", "ahosts", name), "127.0.0.10", "::1")
		Contains(t, fmt.Sprint(Must(goResolver.LookupHost(t.Context(), name))), "127.0.0.10", "::1")
	}
	for _, name := range append(refused, "missing.example.test") {
		ErrorContains(t, exec.Command("getent", "ahosts", name).Run(), "exit status 2")
		_, err := curl(name)
		ErrorContains(t, err, "exit status 6")
		_, err = goResolver.LookupHost(t.Context(), name)
		ErrorContains(t, err, "127.0.0.1:53")
	}
}

func TestOpenSSLAcceptsOnlyTheServerThatOurTLSARecordsDescribe(t *testing.T) {
	w := NewWorld(t)
	root, otherRoot := Must(sandbox.NewIdentity("root.test", nil)), Must(sandbox.NewIdentity("root.test", nil))
	rooted := w.PublishRules("example.test", fmt.Sprintf(`"tls": {"roots": [%q]}`, base64.StdEncoding.EncodeToString(root.Certificate.Raw)))
	// Under a root, a DANE client wants the name that it looked up on the certificate.
	names := bearing(strongForms("www", rooted)...)
	right, wrong := Must(sandbox.NewIdentity("www.example.test", root, names)), Must(sandbox.NewIdentity("www.example.test", otherRoot, names))
	pinned := w.PublishRules("example.test", fmt.Sprintf(`"tls": {"pins": [%q]}`, right.Pin()))
	w.Host("www.example.test", "A 127.0.0.10")
	becomeTheHostsResolver(t, w)
	serveGreeting(t, "127.0.0.10:443", right.TLS(root))
	serveGreeting(t, "127.0.0.66:443", wrong.TLS(otherRoot, right, root))

	for label, usage := range map[string]string{pinned: "3 1 1", rooted: "2 0 1"} {
		for _, name := range strongForms("www", label) {
			record, authentic := strings.CutPrefix(outcome(dig(t, "+nosplit", "_443._tcp."+name, "TLSA")), "NOERROR ad ")
			Equal(t, "AD for "+name, authentic, true)
			connect := func(host string) (string, error) {
				output, err := exec.Command("openssl", "s_client", "-brief", "-connect", host+":443", "-verify_return_error",
					"-dane_tlsa_domain", name, "-dane_tlsa_rrdata", record, "-dane_ee_no_namechecks").CombinedOutput()
				return string(output), err
			}
			output, err := connect(name)
			NoError(t, err)
			Contains(t, output, "Verification: OK", "DANE TLSA "+usage)
			output, err = connect("127.0.0.66")
			ErrorContains(t, err, "exit status 1")
			Contains(t, output, "certificate verify failed")
		}
	}
}

// The program prints the AD bit and the number of answers that res_query gets.
const resQuerySource = `#include <resolv.h>
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **args) {
	static unsigned char reply[65535];
	if (count != 3 || res_query(args[1], C_IN, atoi(args[2]), reply, sizeof reply) < 0) return 1;
	printf("ad=%d answers=%d", reply[3] >> 5 & 1, reply[6] << 8 | reply[7]);
}`

func TestResQueryGetsALargeSetWithoutEDNSAndADOnlyWithTrustAD(t *testing.T) {
	dir, w := t.TempDir(), NewWorld(t)
	program := filepath.Join(dir, "res_query")
	run(t, "gcc", "-o", program, writeFile(t, dir, "res_query.c", "%s", resQuerySource), "-lresolv")
	label := w.PublishRules("example.test", `"dns": {"records": ["example.test. SSHFP 4 2 `+strings.Repeat("ab", 32)+`"]}`)
	for i := range 60 {
		NoError(t, w.Zone.Add(fmt.Sprintf("_ldap._tcp.example.test. SRV 0 0 389 controller-%d.example.test.", i)))
	}
	becomeTheHostsResolver(t, w)
	const srv, sshfp = "33", "44"

	Equal(t, "with trust-ad", run(t, program, "example.test."+label, sshfp), "ad=1 answers=1")
	Equal(t, "from the upstream", run(t, program, "_ldap._tcp.example.test."+label, srv), "ad=0 answers=60")
	setResolvConf(t, "nameserver 127.0.0.1\n")
	Equal(t, "without trust-ad", run(t, program, "example.test."+label, sshfp), "ad=0 answers=1")
	Equal(t, "without EDNS", run(t, program, "_ldap._tcp.example.test", srv), "ad=0 answers=60")
}
