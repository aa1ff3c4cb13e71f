package manpage

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	. "github.com/strongname/strongname/internal/testkit"
)

var release = Release{Version: "v1.2.3", Date: "2026-01-02"}

func TestEveryVisibleCommandGetsAPageWithItsHelp(t *testing.T) {
	do := func(*cobra.Command, []string) {}
	root, group := &cobra.Command{Use: "sin", Short: "Enforce"}, &cobra.Command{Use: "udf", Short: "Values"}
	leaf := &cobra.Command{
		Use: "digest FILE", Short: "Digest a file", Run: do,
		Long: "Prose.\n\n  a   table\n\n.current is C:\\é\n'quoted'", Example: "  sin udf digest --bits 1 ~/a",
	}
	leaf.Flags().IntP("bits", "b", 240, "keep `N` bits")
	leaf.Flags().Bool("internal", false, "")
	NoError(t, leaf.Flags().MarkHidden("internal"))
	group.AddCommand(leaf, &cobra.Command{Use: "secret", Hidden: true, Run: do})
	root.AddCommand(group)
	dir := t.TempDir()
	NoError(t, release.Write(dir, root, ""))

	names := strings.Join(Must(fs.Glob(os.DirFS(dir), "*/*")), " ")
	Contains(t, names, "man1/sin.1", "man1/sin-udf.1", "man1/sin-completion-bash.1", "man5/sin.toml.5")
	Lacks(t, names, "secret")
	roff := string(Must(os.ReadFile(filepath.Join(dir, "man1", "sin-udf-digest.1"))))
	Contains(t, roff,
		`.TH SIN\-UDF\-DIGEST 1 2026-01-02 "sin v1.2.3"`, `\fBsin udf digest\fR [\fIOPTION\fR...] FILE`,
		"Prose.\n.PP\n.EX\n  a   table\n.EE\n", "\n"+`\&.current is C:\e\[u00E9]`+"\n"+`\(aqquoted\(aq`,
		`\fB\-b\fR, \fB\-\-bits\fR \fIN\fR`+"\nkeep N bits (default: 240)\n", `  sin udf digest \-\-bits 1 \(ti/a`, `\fBsin\-udf\fR(1)`)
	Lacks(t, roff, "internal")
}

func TestEachSettingComesWithTheCommentAboveIt(t *testing.T) {
	p := release.settingsPage("# About.\n\n# Two\n#   keys.\n#a = 1\nb = 2\n# A third.\n#c = []\n\n# Of mail.\n[mail]\n\n# Last.\n#d = 4")
	Contains(t, p.roff.String(), `
.PP
About.
.TP
\fBa\fR = 1
.TQ
\fBb\fR = 2
Two
keys.
.TP
\fBc\fR = []
A third.
.SS [mail]
Of mail.
.TP
\fBd\fR = 4
Last.
`)
}
