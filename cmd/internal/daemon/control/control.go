// Package control is the local channel from a command to running resolvers. A
// resolver calls [Serve], and a command calls [Flush] or [AskReach].
//
// Each resolver listens on a Unix socket in a directory of the state directory
// that only its owner can enter. So whoever can send a request could as well
// edit the stored policies, and no network client or web page can.
package control

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/strongname/strongname/internal/statedir"
)

const (
	socketDir = "control"
	// A message is one short line.
	maxMessageSize = 4096
	// timeout keeps a stuck peer from holding up either side.
	timeout = 10 * time.Second
)

// A request asks for one thing. A server that does not know Reach takes it for a
// flush of the empty name, which it refuses.
type request struct {
	Flush string `json:"flush"`
	Reach bool   `json:"reach,omitempty"`
}

type response struct {
	Flushed int    `json:"flushed"`
	Reach   *Reach `json:"reach,omitempty"`
	Error   string `json:"error,omitempty"`
}

// Reach is a [policy.Reach] as it is sent.
type Reach struct {
	LastAnswer       time.Time `json:"last_answer"`
	UnreachableSites int       `json:"unreachable_sites"`
	LastFailure      string    `json:"last_failure"`
}

// Handlers do what is asked, for several requests at once.
type Handlers struct {
	Flush func(domain string) (int, error)
	Reach func() Reach
}

// A directory is where the sockets are.
type directory struct{ *os.File }

// socketPath gets round the limit of about 100 bytes on a socket's path, where it can.
func (d directory) socketPath(name string) string {
	if path := filepath.Join(d.Name(), name); len(path) < 100 || runtime.GOOS != "linux" {
		return path
	}
	return fmt.Sprintf("/proc/self/fd/%d/%s", d.Fd(), name)
}

// eachLive connects to every socket, and removes those that a killed process left.
func (d directory) eachLive(use func(net.Conn) error) error {
	entries, err := d.ReadDir(0)
	for _, entry := range entries {
		if entry.Type() != fs.ModeSocket {
			continue
		}
		conn, dialErr := net.DialTimeout("unix", d.socketPath(entry.Name()), timeout)
		switch {
		case dialErr == nil:
			err = errors.Join(err, use(conn), conn.Close())
		case errors.Is(dialErr, syscall.ECONNREFUSED):
			_ = os.Remove(d.socketPath(entry.Name())) // it does no harm
		case !errors.Is(dialErr, fs.ErrNotExist):
			err = errors.Join(err, dialErr)
		}
	}
	return err
}

// Serve answers requests until stop is called.
func Serve(stateDir string, handlers Handlers) (stop func(), err error) {
	state, err := statedir.Open(stateDir)
	if err != nil {
		return nil, err
	}
	defer state.Close()
	if err := errors.Join(state.MakeDirs(socketDir), state.Chmod(socketDir, 0o700)); err != nil {
		return nil, err
	}
	file, err := state.Open(socketDir)
	if err != nil {
		return nil, err
	}
	dir := directory{file}
	_ = dir.eachLive(func(net.Conn) error { return nil }) // only to tidy
	listener, err := net.Listen("unix", dir.socketPath(rand.Text()[:8]))
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	go func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				time.Sleep(100 * time.Millisecond) // out of descriptors
				continue
			}
			go answer(conn, handlers)
		}
	}()
	return func() { _, _ = listener.Close(), dir.Close() }, nil
}

func answer(conn net.Conn, handlers Handlers) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(timeout))
	var asked request
	var reply response
	err := json.NewDecoder(io.LimitReader(conn, maxMessageSize)).Decode(&asked)
	switch {
	case err != nil:
	case asked.Reach:
		reply.Reach = new(handlers.Reach())
	default:
		reply.Flushed, err = handlers.Flush(asked.Flush)
	}
	if err != nil {
		reply.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(reply) // the command reports a missing reply
}

// ErrNotRunning means that no resolver uses the state directory.
var ErrNotRunning = errors.New("no resolver is running")

// Flush asks every resolver that uses a state directory to forget a domain's
// answers, and returns their number.
func Flush(stateDir, domain string) (flushed int, _ error) {
	replies, err := askAll(stateDir, request{Flush: domain})
	for _, reply := range replies {
		flushed += reply.Flushed
		if reply.Error != "" {
			err = errors.Join(err, errors.New(reply.Error))
		}
	}
	return flushed, err
}

// AskReach asks every resolver that uses a state directory whether it gets through
// to publishers. The entry is nil for one that is too old to say.
func AskReach(stateDir string) (reaches []*Reach, _ error) {
	replies, err := askAll(stateDir, request{Reach: true})
	for _, reply := range replies {
		reaches = append(reaches, reply.Reach)
	}
	return reaches, err
}

// askAll returns the replies that came, even if some resolver gave none.
func askAll(stateDir string, asked request) (replies []response, _ error) {
	file, err := os.Open(filepath.Join(stateDir, socketDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNotRunning
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	err = directory{file}.eachLive(func(conn net.Conn) error {
		reply, err := ask(conn, asked)
		if err == nil {
			replies = append(replies, reply)
		}
		return err
	})
	if len(replies) == 0 && err == nil {
		return nil, ErrNotRunning
	}
	return replies, err
}

func ask(conn net.Conn, asked request) (reply response, _ error) {
	if err := errors.Join(conn.SetDeadline(time.Now().Add(timeout)), json.NewEncoder(conn).Encode(asked)); err != nil {
		return reply, err
	}
	if err := json.NewDecoder(io.LimitReader(conn, maxMessageSize)).Decode(&reply); err != nil {
		return reply, fmt.Errorf("the resolver did not reply: %w", err)
	}
	return reply, nil
}
