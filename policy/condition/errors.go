package condition

import (
	"errors"
	"fmt"
)

// The causes of a refusal.
var (
	ErrMalformed   = errors.New("malformed")
	ErrUnsupported = errors.New("unsupported")
	ErrMismatch    = errors.New("the fulfillment is for another condition")
	ErrSignature   = errors.New("bad signature")
	ErrNotMet      = errors.New("threshold not met")
	ErrNotMinimal  = errors.New("the fulfillment is not minimal")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

func unsupported(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrUnsupported, fmt.Sprintf(format, args...))
}
