//go:build manpages

package main

import (
	"flag"
	"os"

	"github.com/strongname/strongname/cmd/internal/manpage"
)

// Built with this tag, the program only writes its man pages. The commands are in
// package main, where no other program could read them.
func init() {
	release := manpage.Release{Version: currentBuild().Version}
	flag.StringVar(&release.Date, "date", "", "the pages' date, as `YYYY-MM-DD`")
	settings := flag.String("settings", "configs/sin.toml", "the commented config `FILE`")
	dir := flag.String("out", "man", "write man1 and man5 in `DIR`")
	flag.Parse()
	text, err := os.ReadFile(*settings)
	if err == nil {
		err = release.Write(*dir, newRootCommand(), string(text))
	}
	if err != nil {
		complain(os.Stderr, err.Error())
		os.Exit(exitFailed)
	}
	os.Exit(exitOK)
}
