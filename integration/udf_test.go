//go:build peers && linux

package integration

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"image"
	"image/draw"
	"image/png"
	"os"
	"regexp"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestOpenSSLLoadsDerivedKeys(t *testing.T) {
	for algorithm, description := range map[string]string{
		"X25519": "X25519 Public-Key", "X448": "X448 Public-Key", "Ed25519": "ED25519 Public-Key", "Ed448": "ED448 Public-Key",
		"P-256": "CURVE: P-256", "P-384": "CURVE: P-384", "P-521": "CURVE: P-521",
		"RSA-2048": "(2048 bit)", "RSA-3072": "(3072 bit)", "RSA-4096": "(4096 bit)",
	} {
		t.Run(algorithm, func(t *testing.T) {
			t.Chdir(t.TempDir())
			run(t, "sin", "udf", "seed", "--algorithm", algorithm, "--out", "seed")
			run(t, "sin", "udf", "derive", "--format", "public", "--out", "public.pem", "seed")
			Contains(t, run(t, "openssl", "pkey", "-pubin", "-in", "public.pem", "-pubcheck", "-text", "-noout"), description, "Key is valid")
			if algorithm == "Ed448" {
				return // its private key has no standard form
			}
			run(t, "sin", "udf", "derive", "--out", "key.pem", "seed")
			Contains(t, run(t, "openssl", "pkey", "-in", "key.pem", "-check", "-noout"), "Key is valid")
			Equal(t, "public key", run(t, "openssl", "pkey", "-in", "key.pem", "-pubout"), string(Must(os.ReadFile("public.pem"))))
		})
	}
}

func TestZbarimgReadsEveryFormOfQRCode(t *testing.T) {
	for uri, want := range map[string]string{
		"udf://example.com/EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC": "UDF://EXAMPLE.COM/EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC",
		"mb5s-r4aj-3fbt-7nho-t26z-2e6y-wfh4":                      "UDF:MB5S-R4AJ-3FBT-7NHO-T26Z-2E6Y-WFH4",
		"udf://example.com/MB5S-R4AJ-3FBT-7NHO-T26Z#Page2":        "UDF://EXAMPLE.COM/MB5S-R4AJ-3FBT-7NHO-T26Z#Page2",
	} {
		qr := func(format string) string { return run(t, "sin", "udf", "qr", "--format", format, uri) }
		for format, picture := range map[string]string{"png": qr("png"), "svg": paint(t, svgModules(t, qr("svg"))), "terminal": paint(t, terminalModules(qr("terminal")))} {
			file := writeFile(t, t.TempDir(), "code.png", "%s", picture)
			Equal(t, format, run(t, "zbarimg", "--quiet", "--raw", "--nodbus", file), want+"\n")
		}
	}
}

func svgModules(t *testing.T, text string) (dark []image.Point) {
	t.Helper()
	var svg struct {
		Path struct {
			Data string `xml:"d,attr"`
		} `xml:"http://www.w3.org/2000/svg path"`
	}
	NoError(t, xml.Unmarshal([]byte(text), &svg))
	for square := range strings.SplitSeq(strings.TrimSuffix(svg.Path.Data, "z"), "z") {
		var at image.Point
		Must(fmt.Sscanf(square, "M%d %dh1v1h-1", &at.X, &at.Y))
		dark = append(dark, at)
	}
	return dark
}

func terminalModules(text string) (dark []image.Point) {
	for row, line := range strings.Split(regexp.MustCompile("\x1b.*?m").ReplaceAllString(text, ""), "\n") {
		for x, block := range []rune(line) {
			for half, blocks := range []string{"▀█", "▄█"} {
				if strings.ContainsRune(blocks, block) {
					dark = append(dark, image.Pt(x, 2*row+half))
				}
			}
		}
	}
	return dark
}

// paint returns a PNG file.
func paint(t *testing.T, dark []image.Point) string {
	t.Helper()
	const scale = 6
	picture := image.NewGray(image.Rect(0, 0, 60*scale, 60*scale))
	draw.Draw(picture, picture.Bounds(), image.White, image.Point{}, draw.Src)
	for _, at := range dark {
		draw.Draw(picture, image.Rect(0, 0, scale, scale).Add(at.Mul(scale)), image.Black, image.Point{}, draw.Src)
	}
	var file bytes.Buffer
	NoError(t, png.Encode(&file, picture))
	return file.String()
}

func TestATerminalGetsAProgressBarAndNoControlCodes(t *testing.T) {
	t.Chdir(t.TempDir())
	inTerminal := func(command string) string { return run(t, "script", "-qc", command, "/dev/null") }
	writeFile(t, ".", "template", "number {{nonce}}")
	Contains(t, inTerminal("sin udf compress --type text/plain --out done template"), "chance by now")

	writeFile(t, ".", "escape", "\x1b]0;title\a")
	run(t, "sin", "udf", "seal", "--dir", "www", "--out", "key", "escape")
	output := inTerminal("sin udf open --key key www/*")
	Contains(t, output, "not plain text")
	Lacks(t, output, "title")
}

func TestTheExamplesOfTheUDFManual(t *testing.T) {
	dir := hostExampleDomain(t)
	examples := blocks("docs/reference/udf.md", "console")
	Equal(t, "examples", len(examples), 4)
	for _, example := range examples {
		runConsole(t, dir, example)
	}
}
