package main

import (
	"os"
	"os/exec"
	"regexp"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestTheManualHasEveryFlagOfServe(t *testing.T) {
	manual := string(Must(os.ReadFile(RepositoryPath("docs/reference/configuration.md"))))
	flags := regexp.MustCompile(`(?m)^ +(--[a-z-]+)`).FindAllStringSubmatch(newServeCommand().Flags().FlagUsages(), -1)
	Equal(t, "there are flags", len(flags) > 0, true)
	for _, flag := range flags {
		Contains(t, manual, "`"+flag[1]+"`")
	}
}

// A template can call any method by name, so the linker then keeps them all: 15 MB.
func TestNoPackageOfTheProgramUsesTemplates(t *testing.T) {
	imports := Must(exec.Command("go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Imports}}{{end}}", ".").Output())
	Contains(t, string(imports), "net/http")
	Lacks(t, string(imports), "text/template", "html/template")
}
