// Package verdict has the SMTP replies that the milter and the agent give about
// a recipient or a sender. Where a function returns a nil *Verdict, nothing stands
// in the mail's way.
package verdict

import (
	"fmt"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/printable"
)

// With the code and a long address before it, this fits a reply line of RFC 5321.
const maxText = 400

// A Verdict is one reply.
type Verdict struct {
	Code  int
	Cause Cause
	// Text is one line of printable ASCII.
	Text string
}

// A Cause is what follows the class in an enhanced status code (RFC 3463).
type Cause struct{ Subject, Detail int }

// The causes that we give ourselves.
var (
	NoSuchDomain    = Cause{1, 2}
	BadAddress      = Cause{1, 3}
	BadSender       = Cause{1, 7}
	NullMX          = Cause{1, 10}
	Internal        = Cause{3, 0}
	Stopping        = Cause{3, 2}
	TooLarge        = Cause{3, 4}
	Misconfigured   = Cause{3, 5}
	NoAnswer        = Cause{4, 1}
	BadConnection   = Cause{4, 2}
	DNS             = Cause{4, 3}
	BadSequence     = Cause{5, 1}
	Needs8Bit       = Cause{6, 3}
	NeedsUTF8       = Cause{6, 7}
	NotAuthorized   = Cause{7, 1}
	Cryptography    = Cause{7, 5}
	NeedsEncryption = Cause{7, 10}
	NoGoodSignature = Cause{7, 20}
	NeedsRequireTLS = Cause{7, 30}
)

// New returns a verdict with any code.
func New(code int, cause Cause, format string, args ...any) *Verdict {
	return &Verdict{code, cause, printable.ASCII(fmt.Sprintf(format, args...), maxText)}
}

// Defer tells the relay to try again later.
func Defer(cause Cause, format string, args ...any) *Verdict { return New(451, cause, format, args...) }

// Refuse tells the relay to bounce the message.
func Refuse(cause Cause, format string, args ...any) *Verdict {
	return New(550, cause, format, args...)
}

// Delivered reports whether a mail host has taken the message.
func (v *Verdict) Delivered() bool { return v != nil && v.Code/100 == 2 }

// Permanent reports whether the message will bounce.
func (v *Verdict) Permanent() bool { return v != nil && v.Code/100 == 5 }

// EnhancedText is the reply without its first code.
func (v *Verdict) EnhancedText() string {
	return fmt.Sprintf("%d.%d.%d %s", v.Code/100, v.Cause.Subject, v.Cause.Detail, v.Text)
}

func (v *Verdict) String() string { return fmt.Sprintf("%d %s", v.Code, v.EnhancedText()) }

// SMTPError is the only kind of error that may reach go-smtp, which turns any other into a bounce.
func (v *Verdict) SMTPError() error {
	if v == nil {
		return nil
	}
	return &smtp.SMTPError{Code: v.Code, EnhancedCode: smtp.EnhancedCode{v.Code / 100, v.Cause.Subject, v.Cause.Detail}, Message: v.Text}
}
