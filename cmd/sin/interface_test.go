//go:build !race

package main

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/strongname/strongname/cmd/internal/apilist"
	. "github.com/strongname/strongname/internal/testkit"
)

var updateInterface = flag.Bool("update", false, "add what is new to "+interfaceFile)

const (
	interfaceFile    = "api.txt"
	interfaceHeading = `# What is supported for good: sin's commands and flags, and the exported Go API.
# A test compares this with the code. To add what is new: go test ./cmd/sin -run Interface -update
`
)

func commandListing() (lines []string) {
	for _, cmd := range everyCommand() {
		if cmd.Hidden {
			continue
		}
		lines = append(lines, cmd.CommandPath())
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if f.Name == "help" || f.Hidden {
				return
			}
			lines = append(lines, cmd.CommandPath()+" --"+f.Name+" "+f.Value.Type())
			if f.Shorthand != "" {
				lines = append(lines, cmd.CommandPath()+" -"+f.Shorthand+" = --"+f.Name)
			}
		})
	}
	slices.Sort(lines)
	return lines
}

// It is left out under the race detector, whose builds "go list -export" cannot reuse.
// Updating only adds. To break the promise, a line must be removed by hand.
func TestTheInterfaceIsAsListed(t *testing.T) {
	current := commandListing()
	for _, p := range Must(apilist.Public(RepositoryPath("."))) {
		current = append(current, p.Lines...)
		for _, foreign := range p.ThirdParty {
			// The validator's callers already hold their messages in this library's types.
			if p.Path != "resolver/dnssec" || foreign != "github.com/miekg/dns" {
				t.Errorf("the API of %s depends on %s", p.Path, foreign)
			}
		}
	}
	text := strings.ReplaceAll(string(Must(os.ReadFile(interfaceFile))), "\r\n", "\n")
	listed := slices.DeleteFunc(strings.Split(text, "\n"), func(line string) bool { return line == "" || line[0] == '#' })
	for _, line := range listed {
		if !slices.Contains(current, line) {
			t.Errorf("this is supported for good, but is gone or has changed: %s", line)
		}
	}
	if *updateInterface && !t.Failed() {
		NoError(t, os.WriteFile(interfaceFile, []byte(interfaceHeading+strings.Join(current, "\n")+"\n"), 0o644))
		return
	}
	for _, line := range current {
		if !slices.Contains(listed, line) {
			t.Errorf("this is new; if it is to be supported for good, run this test with -update: %s", line)
		}
	}
}
