// Package qrcode draws QR codes for a terminal, as PNG and as SVG.
package qrcode

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/png"

	"github.com/boombuler/barcode/qr"
)

const (
	quietZone    = 4 // modules, as ISO/IEC 18004 requires
	modulePixels = 8
)

// A Code is a square of modules, with its quiet zone.
type Code struct{ symbol image.Image }

// New encodes text with error correction M, in the densest mode that holds it.
// Upper case, digits and " $%*+-./:" get the alphanumeric mode.
func New(text string) (Code, error) {
	symbol, err := qr.Encode(text, qr.M, qr.Auto)
	if err != nil {
		// The library's error repeats the text, which may be a secret.
		return Code{}, errors.New("too long for a QR code")
	}
	return Code{symbol}, nil
}

func (c Code) size() int { return c.symbol.Bounds().Dx() + 2*quietZone }

func (c Code) dark(x, y int) bool {
	at := image.Pt(x-quietZone, y-quietZone)
	if !at.In(c.symbol.Bounds()) {
		return false
	}
	red, _, _, _ := c.symbol.At(at.X, at.Y).RGBA()
	return red == 0
}

// Terminal draws two rows to a line. It sets both colours, because many
// scanners cannot read a code that a dark theme has inverted.
func (c Code) Terminal() []byte {
	const blackOnWhite, reset = "\x1b[30;107m", "\x1b[0m"
	blocks := map[[2]bool]rune{{false, false}: ' ', {true, false}: '▀', {false, true}: '▄', {true, true}: '█'}
	var text bytes.Buffer
	for y := 0; y < c.size(); y += 2 {
		text.WriteString(blackOnWhite)
		for x := range c.size() {
			text.WriteRune(blocks[[2]bool{c.dark(x, y), c.dark(x, y+1)}])
		}
		text.WriteString(reset + "\n")
	}
	return text.Bytes()
}

// PNG draws a two-colour image.
func (c Code) PNG() ([]byte, error) {
	side := c.size() * modulePixels
	picture := image.NewPaletted(image.Rect(0, 0, side, side), color.Palette{color.White, color.Black})
	for y := range side {
		for x := range side {
			if c.dark(x/modulePixels, y/modulePixels) {
				picture.SetColorIndex(x, y, 1)
			}
		}
	}
	var file bytes.Buffer
	err := png.Encode(&file, picture)
	return file.Bytes(), err
}

// SVG draws one path, so that no seams show between modules at any scale.
func (c Code) SVG() []byte {
	var file bytes.Buffer
	fmt.Fprintf(&file, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%[1]d" viewBox="0 0 %d %[2]d" shape-rendering="crispEdges">
<rect width="%[2]d" height="%[2]d" fill="#fff"/>
<path fill="#000" d="`, c.size()*modulePixels, c.size())
	for y := range c.size() {
		for x := range c.size() {
			if c.dark(x, y) {
				fmt.Fprintf(&file, "M%d %dh1v1h-1z", x, y)
			}
		}
	}
	file.WriteString("\"/>\n</svg>\n")
	return file.Bytes()
}
