package main

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf"
)

// The template is held in memory, and all that follows the placeholder is hashed at each try.
const maxTemplateSize = 16 << 20

func newUDFCompressCommand() *cobra.Command {
	var flags digestFlags
	var zeros int
	var placeholder, out string
	cmd := &cobra.Command{
		Use:   "compress --type TYPE [--zeros N] [--bits N] [--sha3] --out FILE TEMPLATE",
		Short: "Vary a document until its fingerprint is stronger at the same length",
		Long: `Try numbers in place of the template's placeholder, on all cores, until the digest
ends in zero bits. Write that document and print its fingerprint, whose work factor is
higher by that many bits. 20 bits take about a second, and each 10 more a thousand
times as long. A placeholder near the end is fastest. "-" is standard input.`,
		Example: `  printf 'UDF Compressed Document {{nonce}}' | sin udf compress --type text/plain --out note.txt -`,
		Args:    exactly("TEMPLATE"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err := checkCompressFlags(flags, zeros, placeholder, out); err != nil {
				return err
			}
			search := udf.Search{Hash: flags.hash(), ContentType: flags.contentType, Compression: zeros}
			if search.Prefix, search.Suffix, err = readTemplate(cmd, args[0], []byte(placeholder)); err != nil {
				return err
			}
			erase := func() {}
			if isTerminal(cmd.ErrOrStderr()) {
				search.Progress, erase = searchProgress(cmd.ErrOrStderr(), zeros)
			}
			document, err := search.Run(cmd.Context())
			erase()
			if err != nil {
				return err
			}
			fingerprint, err := search.Hash.Sum(document).Digest(flags.contentType).Truncate(flags.bits)
			if err != nil {
				return err
			}
			if err := writeNewFile(out, document, 0o644); err != nil {
				return fmt.Errorf("%w (the number found is %s)", err, document[len(search.Prefix):len(document)-len(search.Suffix)])
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), fingerprint)
			return err
		},
	}
	flags.register(cmd)
	cmd.Flags().IntVar(&zeros, "zeros", 20, "the compression to reach: `N` is 20, 30, 40 or 50 bits")
	cmd.Flags().StringVar(&placeholder, "placeholder", "{{nonce}}", "the `TEXT` that the number replaces")
	cmd.Flags().StringVarP(&out, "out", "o", "", "write the document to this new `FILE`")
	return cmd
}

func checkCompressFlags(flags digestFlags, zeros int, placeholder, out string) error {
	if err := flags.check(); err != nil {
		return err
	}
	switch {
	case !slices.Contains([]int{20, 30, 40, 50}, zeros):
		return cli.Usagef("--zeros must be 20, 30, 40 or 50, not %d", zeros)
	case placeholder == "":
		return cli.Usagef("--placeholder is empty")
	case out == "" || out == "-":
		return cli.Usagef("--out is needed: it names the file for the finished document")
	}
	if err := flags.checkWorkFactor(zeros); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Dir(out)); err != nil {
		return err
	}
	return checkNewFile(out)
}

// readTemplate keeps the exact bytes, unless only decoding them shows the placeholder.
func readTemplate(cmd *cobra.Command, path string, placeholder []byte) (prefix, suffix []byte, err error) {
	template, err := readLimited(cmd, path, maxTemplateSize)
	if err != nil {
		return nil, nil, err
	}
	if text, err := textfile.Decode(template); err == nil && !bytes.Contains(template, placeholder) {
		template = text
	}
	if count := bytes.Count(template, placeholder); count != 1 {
		return nil, nil, fmt.Errorf("%s must hold the placeholder %s once, not %d times", cli.InputName(path), placeholder, count)
	}
	prefix, suffix, _ = bytes.Cut(template, placeholder)
	return prefix, suffix, nil
}

// searchProgress draws the chance that a search would have ended by now. Each
// try is independent, so there is no amount left to show.
func searchProgress(terminal io.Writer, zeros int) (update func(tried uint64), erase func()) {
	const interval = 100 * time.Millisecond
	bar := progressbar.NewOptions(100, progressbar.OptionSetWriter(terminal), progressbar.OptionSetWidth(20),
		progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false))
	start, average := time.Now(), math.Exp2(float64(zeros))
	var drawn time.Time
	update = func(tried uint64) {
		if time.Since(drawn) < interval {
			return
		}
		drawn = time.Now()
		perSecond := float64(tried) / max(time.Since(start), time.Millisecond).Seconds()
		bar.Describe(fmt.Sprintf("%.1f M tried, %.0f s on average; chance by now", float64(tried)/1e6, average/perSecond))
		_ = bar.Set(min(99, int(-100*math.Expm1(-float64(tried)/average)))) // the search does not need its bar
	}
	return update, func() { _ = bar.Clear() }
}
