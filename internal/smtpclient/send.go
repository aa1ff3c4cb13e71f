package smtpclient

import (
	"context"
	"fmt"
	"io"
	"time"
)

// A Transaction is one message for one recipient.
type Transaction struct {
	// From and To are quoted as they must be, without angle brackets.
	From, To string
	// Parameters follow the MAIL command, each after a space.
	Parameters string
	// Write writes the message with its dots stuffed, and ends with CRLF.
	Write func(io.Writer) error
}

// Send returns the reply to the message, or the first reply that refused it, and
// the command that this answered.
func (c *Client) Send(ctx context.Context, t Transaction) (reply Reply, step string, err error) {
	stop := c.closeWhenDone(ctx)
	c.Reusable = false
	reply, step, err = c.transact(t)
	c.Reusable = stop() && err == nil && step == StepMessage && reply.Code != 421
	return reply, step, explain(ctx, err)
}

// The steps of a transaction.
const (
	StepMail    = "MAIL"
	StepMessage = "the end of the message"
)

func (c *Client) transact(t Transaction) (Reply, string, error) {
	commands := []string{"MAIL FROM:<" + t.From + ">" + t.Parameters, "RCPT TO:<" + t.To + ">", "DATA"}
	_, pipelining := c.Extension("PIPELINING")
	for i, step := range []string{StepMail, "RCPT", "DATA"} {
		var due []string
		if !pipelining {
			due = commands[i : i+1]
		} else if i == 0 {
			due = commands
		}
		if err := c.send(due...); err != nil {
			return Reply{}, step, err
		}
		reply, err := readReply(c.reader)
		if err != nil || reply.Class() >= 4 {
			return reply, step, err
		}
		if (step == "DATA") != (reply.Class() == 3) { // a 250 here must not pass for a delivery
			return Reply{}, step, fmt.Errorf("it said %s, at %s", reply, step)
		}
	}
	// If the message cannot be written whole there is no final dot, so the server drops it.
	body := patientWriter{c}
	if err := t.Write(body); err != nil {
		return Reply{}, "DATA", err
	}
	reply, err := c.finish(body)
	if err != nil {
		err = fmt.Errorf("%w: %v", ErrUnconfirmed, err) //nolint:errorlint // nothing may mistake it for an earlier failure
	}
	return reply, StepMessage, err
}

func (c *Client) finish(body io.Writer) (Reply, error) {
	if _, err := io.WriteString(body, ".\r\n"); err != nil {
		return Reply{}, err
	}
	if err := c.raw.SetDeadline(time.Time{}); err != nil {
		return Reply{}, err
	}
	reply, err := readReply(c.reader)
	if err == nil && reply.Class() == 3 {
		err = fmt.Errorf("it said %s", reply)
	}
	return reply, err
}

// A patientWriter gives each write, and not the whole message, the step's time.
type patientWriter struct{ *Client }

func (w patientWriter) Write(data []byte) (int, error) {
	if err := w.raw.SetDeadline(time.Now().Add(stepTimeout)); err != nil {
		return 0, err
	}
	return w.conn.Write(data)
}
