package main

import (
	"cmp"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/qrcode"
	"github.com/strongname/strongname/udf/locator"
)

var qrFormats = map[string]func(qrcode.Code) ([]byte, error){
	"terminal": func(code qrcode.Code) ([]byte, error) { return code.Terminal(), nil },
	"png":      qrcode.Code.PNG,
	"svg":      func(code qrcode.Code) ([]byte, error) { return code.SVG(), nil },
}

func newUDFQRCommand() *cobra.Command {
	var format, out string
	cmd := &cobra.Command{
		Use:   "qr [--format terminal|png|svg] [--out FILE] URI|UDF",
		Short: "Draw an EARL or any other UDF as a QR code",
		Long: `Draw a udf: URI as a QR code. A bare UDF becomes udf:VALUE. The URI is put in upper
case, for the compact alphanumeric mode. The code is as secret as the URI.` + sourcesHelp,
		Example: `  sin udf qr earl.txt
  sin udf seal --host example.com invoice.pdf | sin udf qr --out invoice.png -`,
		Args: exactly("URI"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if out == "" || out == "-" {
				format = cmp.Or(format, "terminal")
			}
			draw := qrFormats[strings.ToLower(cmp.Or(format, strings.TrimPrefix(filepath.Ext(out), ".")))]
			if draw == nil {
				return cli.Usagef("give --format terminal, png or svg, or an --out that ends in .png or .svg")
			}
			uri, err := readSingle(cmd, args[0])
			if err != nil {
				return err
			}
			code, err := qrcode.New(qrText(uri))
			if err != nil {
				return err
			}
			data, err := draw(code)
			if err != nil {
				return err
			}
			return writeSecret(cmd, out, data)
		},
	}
	cmd.Flags().StringVar(&format, "format", "", "`FORMAT`: terminal, png or svg (default: by the name of --out, or terminal)")
	outFlag(cmd, &out)
	return cmd
}

// qrText leaves the query and fragment alone: case counts there.
func qrText(uri locator.URI) string {
	text := uri.String()
	caseless := len(locator.URI{Host: uri.Host, Value: uri.Value}.String())
	return strings.ToUpper(text[:caseless]) + text[caseless:]
}
