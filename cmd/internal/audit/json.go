package audit

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// WriteJSON writes one object, with a line for each address in the order of the books.
func (r *Report) WriteJSON(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprint(out, "{\n  \"addresses\": ")
	err := writeArray(out, r.Rows)
	fmt.Fprint(out, ",\n  \"problems\": ")
	err = errors.Join(err, writeArray(out, r.Problems))
	fmt.Fprint(out, ",\n  \"summary\": ")
	err = errors.Join(err, writeValue(out, r.Summary))
	fmt.Fprint(out, "\n}\n")
	return errors.Join(err, out.Flush())
}

// writeArray never holds more than one element's text.
func writeArray[T any](out *bufio.Writer, elements []T) error {
	if len(elements) == 0 {
		fmt.Fprint(out, "[]")
		return nil
	}
	opening := "[\n    "
	for _, element := range elements {
		fmt.Fprint(out, opening)
		if err := writeValue(out, element); err != nil {
			return err
		}
		opening = ",\n    "
	}
	fmt.Fprint(out, "\n  ]")
	return nil
}

// writeValue also escapes the controls that JSON allows, on which a terminal would act.
func writeValue[T any](out *bufio.Writer, value T) error {
	text, err := json.Marshal(value)
	written := 0
	for i := 0; i < len(text); {
		if text[i] <= '~' {
			i++
			continue
		}
		r, width := utf8.DecodeRune(text[i:])
		if !strconv.IsPrint(r) {
			_, _ = out.Write(text[written:i]) // Flush reports it
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(out, `\u%04x`, unit)
			}
			written = i + width
		}
		i += width
	}
	_, _ = out.Write(text[written:])
	return err
}
