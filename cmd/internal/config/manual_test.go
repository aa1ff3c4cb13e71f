package config

import (
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

type manualRow struct{ byDefault, reload string }

func readManual() map[string]manualRow {
	rows := map[string]manualRow{}
	text := string(Must(os.ReadFile(RepositoryPath("docs/reference/configuration.md"))))
	for _, m := range regexp.MustCompile("(?m)^\\| `([a-z_.]+)` \\|.*?\\| (.*?) \\| (.*?) \\|").FindAllStringSubmatch(text, -1) {
		rows[m[1]] = manualRow{m[2], m[3]}
	}
	return rows
}

func TestTheManualHasEveryKeyWithItsDefault(t *testing.T) {
	rows := readManual()
	names, _ := keys(reflect.TypeFor[Config](), "")
	Equal(t, "rows", len(rows), len(names))
	for _, name := range names {
		row, listed := rows[name]
		Equal(t, name+" is listed", listed, true)
		switch value := strings.Trim(row.byDefault, "`"); {
		case name == "refresh_seconds": // left at zero, for package policy to choose
		case name == "mail.mx_port":
			Equal(t, name, value, fmt.Sprint(Default().Prober(nil).Port))
		case row.byDefault == "`"+value+"`" && !strings.HasPrefix(name, "mail.dkim."):
			Equal(t, name, fmt.Sprint(Must(parse([]byte(name+" = "+value)))), fmt.Sprint(Default()))
		}
	}
}

func TestTheManualSaysWhichKeysNeedARestart(t *testing.T) {
	// The shipped examples, and another value wherever those are the defaults.
	examples := regexp.MustCompile(`(?m)^#([\w[])`).ReplaceAllString(string(Must(os.ReadFile(RepositoryPath("configs/sin.toml")))), "$1")
	changed := Must(parse([]byte(strings.NewReplacer("= false", "= true", "= true", "= false", `"text"`, `"json"`, `"info"`, `"warn"`).Replace(examples))))
	running := Default()
	running.DNS = changed.DNS
	fixed := changed.KeepFixed(running)
	for name, row := range readManual() {
		table, _, _ := strings.Cut(name, ".")
		Equal(t, name+" needs a restart", row.reload == "restart", slices.Contains(fixed, table))
	}
}
