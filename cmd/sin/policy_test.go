package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// site DOMAIN gives the domain a web server, whose root is $SITE.
func addSite(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(worldOf(ts).Put(args[0], Fingerprint(nil, 240), nil))
	ts.Setenv("SITE", filepath.Join(worldOf(ts).WebRoot, "policy."+args[0]))
}

// mx HOST starts the script's one mail host, and saves its certificate as HOST.pem.
func startMX(ts *testscript.TestScript, _ bool, args []string) {
	host := worldOf(ts).StartMailHost(args[0], "127.0.0.1", 0)
	ts.Check(host.WritePEM(ts.MkAbs(args[0]+".pem"), ts.MkAbs(args[0]+".key")))
	ts.Check(os.WriteFile(ts.MkAbs("sin.toml"), fmt.Appendf(nil, "%smail.mx_port = %d\n", ts.ReadFile("sin.toml"), host.Addr.Port()), 0o600))
}

// cert FILE saves a certificate that no server has.
func writeCertificate(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(Must(sandbox.NewIdentity("other.test", nil)).WritePEM(ts.MkAbs(args[0]), ts.MkAbs(args[0]+".key")))
}

// label VARIABLE keeps the first label that the last command printed.
func keepLabel(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], regexp.MustCompile(`mm--[a-z2-7-]+`).FindString(ts.ReadFile("stdout")))
}

// crlf FILE COPY
func copyWithCRLF(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(strings.ReplaceAll(ts.ReadFile(args[0]), "\n", "\r\n")), 0o600))
}
