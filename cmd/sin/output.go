package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/internal/printable"
)

// complain writes one line, whatever the message holds.
func complain(stderr io.Writer, message string) {
	fmt.Fprintln(stderr, "sin:", printable.Line(strings.ReplaceAll(message, "\n", "; ")))
}

func outFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "out", "o", "", "write to this new `FILE`, with mode 0600, and not to standard output")
}

// writeSecret writes to a new file that only its owner can read, or for "" and "-" to standard output.
func writeSecret(cmd *cobra.Command, path string, data []byte) error {
	if path == "" || path == "-" {
		_, err := cmd.OutOrStdout().Write(data)
		return err
	}
	return writeNewFile(path, data, 0o600)
}

// writeNewFile never replaces a file or follows a link, and leaves no part of one behind.
func writeNewFile(path string, data []byte, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return existsError(path)
	}
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// checkNewFile says before a long job what writeNewFile would say after it.
func checkNewFile(path string) error {
	if _, err := os.Lstat(path); err == nil && path != "-" {
		return existsError(path)
	}
	if _, err := os.Stat(filepath.Dir(path)); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no folder %s to write %s in", filepath.Dir(path), filepath.Base(path))
	}
	return nil
}

func existsError(path string) error {
	return fmt.Errorf("%s exists and is left as it is; remove it or choose another name", path)
}
