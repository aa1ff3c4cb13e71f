package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
)

// releaseVersion is set by the linker when the source has no Git history to tell.
var releaseVersion string

// A build says what the program was made from. Go records a commit only in a Git checkout.
type build struct {
	Version   string `json:"version"`
	Commit    string `json:"commit,omitempty"`
	Committed string `json:"committed,omitempty"`
	Modified  bool   `json:"modified"`
	Go        string `json:"go"`
	Platform  string `json:"platform"`
}

func currentBuild() build {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = new(debug.BuildInfo)
	}
	return describeBuild(info, releaseVersion)
}

func describeBuild(info *debug.BuildInfo, release string) build {
	settings := map[string]string{}
	for _, setting := range info.Settings {
		settings[setting.Key] = setting.Value
	}
	return build{
		Version: cmp.Or(release, info.Main.Version, "(devel)"),
		Commit:  settings["vcs.revision"], Committed: settings["vcs.time"], Modified: settings["vcs.modified"] == "true",
		Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH,
	}
}

func (b build) String() string {
	text := fmt.Sprintf("sin %s %s %s\n", b.Version, b.Go, b.Platform)
	switch {
	case b.Commit == "":
		return text
	case b.Modified:
		return text + fmt.Sprintf("commit %s of %s, with changes\n", b.Commit, b.Committed)
	default:
		return text + fmt.Sprintf("commit %s of %s\n", b.Commit, b.Committed)
	}
}

func newVersionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version, and what it was built from",
		Example: `  sin version
  sin version --json`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if asJSON {
				return cli.WriteJSON(cmd.OutOrStdout(), currentBuild())
			}
			return printVersion(cmd)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print it as JSON")
	return cmd
}

func printVersion(cmd *cobra.Command) error {
	_, err := fmt.Fprint(cmd.OutOrStdout(), currentBuild())
	return err
}

// addVersionFlag stands in for cobra's own, which would take -v and run a template.
func addVersionFlag(root *cobra.Command) {
	asked, otherwise := root.Flags().Bool("version", false, "print the version"), root.RunE
	root.RunE = func(cmd *cobra.Command, args []string) error {
		if *asked {
			return printVersion(cmd)
		}
		return otherwise(cmd, args)
	}
}
