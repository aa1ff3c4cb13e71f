// Package smtpclient speaks to other people's mail servers. go-smtp's client
// will not do for that: it greets as "localhost" before STARTTLS, does not
// pipeline, and has no deadline while it writes a message.
package smtpclient

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"
)

// stepTimeout leaves time for another host after a silent one. The wait for the
// verdict on a message is bounded only by the context.
const stepTimeout = 60 * time.Second

var (
	// ErrNoSTARTTLS means that TLS is required and the server does not offer it.
	ErrNoSTARTTLS = errors.New("it does not offer STARTTLS")
	// ErrHandshake wraps every other failure to start TLS.
	ErrHandshake = errors.New("TLS failed")
	// ErrUnconfirmed means that the server may have the message.
	ErrUnconfirmed = errors.New("the connection failed after the message was sent")
)

// IsTLSFailure reports whether a server answered, and fell short in its TLS.
func IsTLSFailure(err error) bool {
	return errors.Is(err, ErrNoSTARTTLS) || errors.Is(err, ErrHandshake)
}

// Opportunistic returns TLS settings that accept any server.
func Opportunistic(host string) *tls.Config {
	return &tls.Config{ServerName: host, InsecureSkipVerify: true, MinVersion: tls.VersionTLS10} //nolint:gosec // the alternative is clear text (RFC 7435)
}

// A Client is one session. After any error it can only be closed.
type Client struct {
	raw        net.Conn
	conn       net.Conn
	reader     *bufio.Reader
	extensions map[string]string
	// TLS is nil for a session in clear text.
	TLS *tls.ConnectionState
	// Reusable is true between transactions that ended cleanly.
	Reusable bool
}

// Open greets the server and starts TLS if that is offered. A failed handshake
// never falls back to clear text. On an error the connection is closed.
func Open(ctx context.Context, conn net.Conn, helo string, config *tls.Config, requireTLS bool) (*Client, error) {
	c := &Client{raw: conn}
	c.use(conn)
	defer c.closeWhenDone(ctx)()
	if err := c.open(helo, config, requireTLS); err != nil {
		_ = conn.Close()
		return nil, explain(ctx, err)
	}
	c.Reusable = true
	return c, nil
}

func (c *Client) use(conn net.Conn) { c.conn, c.reader = conn, bufio.NewReaderSize(conn, maxReplyLine) }

func (c *Client) closeWhenDone(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = c.raw.Close() })
}

func explain(ctx context.Context, err error) error {
	if ctx.Err() != nil && errors.Is(err, net.ErrClosed) {
		return errors.New("it did not answer in time")
	}
	return err
}

func (c *Client) open(helo string, config *tls.Config, requireTLS bool) error {
	if _, err := c.expect(220, "the greeting"); err != nil {
		return err
	}
	if err := c.hello(helo); err != nil {
		return err
	}
	if _, offered := c.Extension("STARTTLS"); !offered {
		if requireTLS {
			return ErrNoSTARTTLS
		}
		return nil
	}
	if err := c.startTLS(config); err != nil {
		return fmt.Errorf("%w: %w", ErrHandshake, err)
	}
	return c.hello(helo)
}

func (c *Client) hello(name string) error {
	c.extensions = map[string]string{}
	reply, err := c.expect(250, "EHLO", "EHLO "+name)
	if reply.Class() == 5 {
		_, err = c.expect(250, "HELO", "HELO "+name)
		return err
	}
	for _, line := range reply.Lines[min(1, len(reply.Lines)):] {
		keyword, parameters, _ := strings.Cut(line, " ")
		c.extensions[strings.ToUpper(keyword)] = parameters
	}
	return err
}

func (c *Client) startTLS(config *tls.Config) error {
	if _, err := c.expect(220, "STARTTLS", "STARTTLS"); err != nil {
		return err
	}
	// The new reader drops any clear text that was sent to be mistaken for a later reply.
	conn := tls.Client(c.raw, config)
	c.use(conn)
	if err := conn.Handshake(); err != nil {
		return err
	}
	c.TLS = new(conn.ConnectionState())
	return nil
}

// Extension returns an EHLO keyword's parameters, and whether it was offered.
func (c *Client) Extension(keyword string) (string, bool) {
	parameters, ok := c.extensions[keyword]
	return parameters, ok
}

func (c *Client) send(commands ...string) error {
	if strings.ContainsAny(strings.Join(commands, ""), "\r\n") {
		return errors.New("a command holds a line break")
	}
	if err := c.raw.SetDeadline(time.Now().Add(stepTimeout)); err != nil || len(commands) == 0 {
		return err
	}
	_, err := io.WriteString(c.conn, strings.Join(commands, "\r\n")+"\r\n")
	return err
}

func (c *Client) expect(code int, what string, commands ...string) (Reply, error) {
	if err := c.send(commands...); err != nil {
		return Reply{}, err
	}
	reply, err := readReply(c.reader)
	if err == nil && reply.Code != code {
		err = fmt.Errorf("it said %s, at %s", reply, what)
	}
	return reply, err
}

// Close says goodbye if the session is in a state to hear it.
func (c *Client) Close() {
	if c.Reusable && c.raw.SetDeadline(time.Now().Add(time.Second)) == nil {
		_, _ = io.WriteString(c.conn, "QUIT\r\n")
		_ = c.conn.Close()
	}
	_ = c.raw.Close()
}
