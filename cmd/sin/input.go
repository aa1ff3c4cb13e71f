package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/textfile"
)

// readLimited reads a whole input, or stops as soon as it passes the limit.
func readLimited(cmd *cobra.Command, path string, limit int64) ([]byte, error) {
	input, err := openInput(cmd, path)
	if err != nil {
		return nil, err
	}
	defer input.Close()
	return textfile.ReadAtMost(input, cli.InputName(path), limit)
}

// openInput takes "-" for standard input.
func openInput(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	return os.Open(path)
}

// stdinOnce refuses to let two inputs share standard input.
func stdinOnce(sources ...string) error {
	if first := slices.Index(sources, "-"); first >= 0 && slices.Contains(sources[first+1:], "-") {
		return cli.Usagef(`only one input can be "-"`)
	}
	return nil
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// confirm shows a page on standard error and asks, unless the answer was given with --yes.
func confirm(cmd *cobra.Command, page *cli.Page, question string, yes bool) error {
	if err := page.Print(cmd.ErrOrStderr()); err != nil || yes {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "\n%s [y/N] ", question)
	answer, _ := bufio.NewReader(io.LimitReader(cmd.InOrStdin(), 1<<10)).ReadString('\n') // no answer is no
	answer = strings.ToLower(strings.TrimSpace(answer))
	if answer != "y" && answer != "yes" {
		return errors.New("not confirmed, so nothing was written; in a script, give --yes")
	}
	return nil
}
