package main

import (
	"os"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"sin": main}) }

type worldKey struct{}

// Each script runs in a world of its own, whose name server is $UPSTREAM and
// which sin.toml is set up for.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			world := NewWorld(t)
			env.Values[worldKey{}] = world
			env.Setenv("UPSTREAM", world.DNS.Addr.String())
			env.Setenv("XDG_STATE_HOME", env.WorkDir)
			return os.WriteFile(env.WorkDir+"/sin.toml", []byte("upstream = ['"+world.DNS.Addr.String()+"']\nallow_private = true\n"), 0o600)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": runForStatus, "publish": publish, "host": addHost, "anchor": addAnchor, "forge": forgeAddress, "delegate": addDS,
			"site": addSite, "mx": startMX, "cert": writeCertificate, "label": keepLabel, "crlf": copyWithCRLF, "empty": expectEmpty,
		},
	})
}

// status N ARGS... runs sin and expects an exit status.
func runForStatus(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	if exit, ok := ts.Exec("sin", args[1:]...).(interface{ ExitCode() int }); ok {
		status = exit.ExitCode()
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// empty DIR
func expectEmpty(ts *testscript.TestScript, _ bool, args []string) {
	if left := Must(os.ReadDir(ts.MkAbs(args[0]))); len(left) > 0 {
		ts.Fatalf("%s holds %v", args[0], left)
	}
}

func worldOf(ts *testscript.TestScript) World {
	world, _ := ts.Value(worldKey{}).(World)
	return world
}

// publish VARIABLE DOMAIN FILE [SERVED] sets VARIABLE to the label of FILE's
// rules, and has DOMAIN serve them, or SERVED, or for "-" nothing.
func publish(ts *testscript.TestScript, _ bool, args []string) {
	fingerprint := Fingerprint([]byte(ts.ReadFile(args[2])), 240)
	var content []byte
	if served := args[len(args)-1]; served != "-" {
		content = []byte(ts.ReadFile(served))
	}
	ts.Check(worldOf(ts).Put(args[1], fingerprint, content))
	ts.Setenv(args[0], sandbox.Label(fingerprint))
}

// host NAME RECORD...
func addHost(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(worldOf(ts).AddHost(args[0], args[1:]...))
}
