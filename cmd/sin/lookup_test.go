package main

import (
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/policy"
)

// anchor VARIABLE DOMAIN signs DOMAIN, and sets VARIABLE to the label of its key and VARIABLE_DS to its DS.
func addAnchor(ts *testscript.TestScript, _ bool, args []string) {
	signer := worldOf(ts).Sign(args[1])
	ts.Setenv(args[0], worldOf(ts).Publish(args[1], string(policy.TypeAnchor), signer.AnchorDocument()))
	ts.Setenv(args[0]+"_DS", signer.DS())
}

// forge HOST IP
func forgeAddress(ts *testscript.TestScript, _ bool, args []string) {
	worldOf(ts).Forge(sandbox.ForgedAddress(args[0], args[1]))
}

// delegate DS
func addDS(ts *testscript.TestScript, _ bool, args []string) { ts.Check(worldOf(ts).Zone.Add(args[0])) }
