package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func pemOf(identity *sandbox.Identity) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: identity.Certificate.Raw}))
}

func saved(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "ca.pem")
	NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func presenting(certificate tls.Certificate) func(*server) {
	return func(s *server) { s.tls.Certificates = []tls.Certificate{certificate} }
}

func TestOnlyTheRightServerIsSentTheQuery(t *testing.T) {
	root, otherRoot := Must(sandbox.NewIdentity("root.test", nil)), Must(sandbox.NewIdentity("root.test", nil))
	good := Must(sandbox.NewIdentity(serverName, root))
	byAddress := Must(sandbox.NewIdentity(serverName, root, func(c *x509.Certificate) { c.IPAddresses = []net.IP{{127, 0, 0, 1}} }))
	expired := Must(sandbox.NewIdentity(serverName, root, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }))
	name, ca, otherCA := "#"+serverName, "#ca="+saved(t, pemOf(root)), "#ca="+saved(t, pemOf(otherRoot))
	forEach(t, encryptedSchemes, func(t *testing.T, s scheme) {
		for what, c := range map[string]struct {
			presents         tls.Certificate
			options, refusal string
		}{
			"private CA":              {good.TLS(), name + ca, ""},
			"address on certificate":  {byAddress.TLS(), ca, ""},
			"second pin":              {good.TLS(), "#pin=" + otherRoot.Pin() + "#pin=" + good.Pin(), ""},
			"pin ignores the dates":   {expired.TLS(), "#pin=" + expired.Pin(), ""},
			"pin and CA":              {good.TLS(), name + ca + "#pin=" + good.Pin(), ""},
			"public CAs":              {good.TLS(root), name, "x509: "},
			"other CA":                {good.TLS(root), name + otherCA, "unknown authority"},
			"other name":              {good.TLS(), "#other.test" + ca, "not other.test"},
			"address not certified":   {good.TLS(), ca, "127.0.0.1"},
			"expired":                 {expired.TLS(), name + ca, "expired"},
			"other key":               {good.TLS(), "#pin=" + otherRoot.Pin(), "matches no pin: it is " + good.Pin()},
			"pinned key only listed":  {otherRoot.TLS(good), "#pin=" + good.Pin(), "matches no pin"},
			"pin of the issuer":       {good.TLS(root), name + ca + "#pin=" + root.Pin(), "matches no pin"},
			"pin holds, CA does not":  {good.TLS(), name + otherCA + "#pin=" + good.Pin(), "unknown authority"},
			"certificate without key": {tls.Certificate{Certificate: good.TLS().Certificate, PrivateKey: otherRoot.Key}, "#pin=" + good.Pin(), "signature"},
		} {
			t.Run(what, func(t *testing.T) {
				srv := startServer(t, s, echo, presenting(c.presents))
				err := ask(t.Context(), newClient(t, string(s)+"://"+srv.addr+c.options), "a.test.")
				if c.refusal == "" {
					NoError(t, err)
					return
				}
				ErrorContains(t, err, "handshake: ", c.refusal)
				Equal(t, "queries", srv.queries.Load(), 0)
			})
		}
	})
}

func TestOldTLSIsRefused(t *testing.T) {
	srv := startServer(t, schemeTLS, echo, func(s *server) { s.tls.MinVersion, s.tls.MaxVersion = tls.VersionTLS10, tls.VersionTLS11 })
	ErrorContains(t, ask(t.Context(), newClient(t, srv.endpoint()), "a.test."), "protocol version")
}

func TestSecondConnectionResumesTheSession(t *testing.T) {
	forEach(t, encryptedSchemes, func(t *testing.T, s scheme) {
		var resumed atomic.Bool
		srv := startServer(t, s, echo, func(s *server) {
			s.tls.VerifyConnection = func(state tls.ConnectionState) error {
				resumed.Store(state.DidResume)
				return nil
			}
		})
		c := newClient(t, srv.endpoint())
		c.timing.idle = 10 * time.Millisecond
		Eventually(t, "a session is resumed", func() bool {
			NoError(t, ask(t.Context(), c, "a.test."))
			Eventually(t, "it is closed", func() bool { return c.sessionCount() == 0 })
			return resumed.Load()
		})
	})
}

func TestServerWithoutTLSNeverSeesTheName(t *testing.T) {
	forEach(t, []scheme{schemeTLS, schemeHTTPS}, func(t *testing.T, s scheme) {
		listener := Must(net.Listen("tcp", "127.0.0.1:0"))
		heard := make(chan string)
		go func() {
			var all strings.Builder
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				_, _ = conn.Write(framed(queryFor("hello.test.")))
				_, _ = io.Copy(&all, conn)
				_ = conn.Close()
			}
			heard <- all.String()
		}()
		ErrorContains(t, ask(t.Context(), newClient(t, fmt.Sprintf("%s://%s", s, listener.Addr())), "private.test."), "handshake")
		NoError(t, listener.Close())
		Lacks(t, <-heard, "private")
	})
}

func TestGoodAddressIsFoundBehindBadOnes(t *testing.T) {
	forEach(t, encryptedSchemes, func(t *testing.T, s scheme) {
		good, impostor := startServer(t, s, echo), startServer(t, s, echo)
		silent := startRelay(t, good)
		silent.cut.Store(1 << 30)
		bad := fmt.Sprintf("%s://%s#pin=%s#%s#%s", s, serverName, good.identity.Pin(), closedPort(s), impostor.addr)
		ErrorContains(t, ask(t.Context(), newClient(t, bad), "a.test."), "matches no pin")
		NoError(t, ask(t.Context(), newClient(t, bad+"#"+silent.addr+"#"+good.addr), "a.test."))
		Equal(t, "the impostor's queries", impostor.queries.Load(), 0)
	})
}

func TestFailedHandshakeIsNotRepeatedForEachQuery(t *testing.T) {
	srv := startServer(t, schemeTLS, echo)
	c := newClient(t, "tls://"+srv.addr+"#pin="+samplePin)
	c.timing.redial = time.Hour
	for range 20 {
		ErrorContains(t, ask(t.Context(), c, "a.test."), "matches no pin")
	}
	Equal(t, "connections", srv.opened.Load(), 1)

	c = newClient(t, "tls://"+srv.addr+"#pin="+samplePin)
	c.timing.redial = time.Millisecond
	Eventually(t, "it is tried again", func() bool { return ask(t.Context(), c, "a.test.") != nil && srv.opened.Load() > 2 })
}

func TestDialOutlivesTheQueryThatBeganIt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	proceed := make(chan struct{})
	srv := startServer(t, schemeTLS, echo, func(s *server) {
		s.tls.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
			cancel()
			<-proceed
			return nil, nil //nolint:nilnil // keeps the configuration
		}
	})
	c := newClient(t, srv.endpoint())
	Equal(t, "error", ask(ctx, c, "a.test."), context.Canceled)
	close(proceed)
	NoError(t, ask(t.Context(), c, "a.test."))
	Equal(t, "connections", srv.opened.Load(), 1)
}

func TestCAFileIsReadAsPeopleSaveIt(t *testing.T) {
	first, second := Must(sandbox.NewIdentity("a.test", nil)), Must(sandbox.NewIdentity("b.test", nil))
	clean := pemOf(first) + pemOf(second)
	want := Must(keyfile.ReadRoots(saved(t, clean)))
	for what, content := range map[string]string{
		"marks":    "\ufeff" + pemOf(first) + "\ufeff" + pemOf(second),
		"CRLF":     strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":       strings.ReplaceAll(clean, "\n", "\r"),
		"indented": "  " + strings.ReplaceAll(clean, "\n", " \n  "),
		"comments": "# Ours\n" + pemOf(first) + "subject=b\n" + strings.TrimSpace(pemOf(second)),
		"UTF-16":   Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"DER":      string(first.Certificate.Raw) + string(second.Certificate.Raw),
	} {
		Equal(t, what, Must(keyfile.ReadRoots(saved(t, content))).Equal(want), true)
	}
	for path, want := range map[string]string{
		saved(t, ""):                     "no certificate",
		saved(t, clean[:len(clean)-100]): "cut short",
		saved(t, strings.Repeat("x", keyfile.MaxRootsSize+1)): "larger than",
		filepath.Join(t.TempDir(), "missing.pem"):             "missing.pem",
	} {
		_, err := NewClient(Must(ParseEndpoint("tls://192.0.2.53#ca=" + path)))
		ErrorContains(t, err, "tls://192.0.2.53:853", want)
	}
}
