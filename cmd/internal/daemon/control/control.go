// Package control is the local channel from a command to running resolvers.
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
	socketDir      = "control"
	maxMessageSize = 4096
	timeout        = 10 * time.Second
)

type request struct {
	Flush string `json:"flush"`
}

type response struct {
	Flushed int    `json:"flushed"`
	Error   string `json:"error,omitempty"`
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
func (d directory) eachLive(use func(net.Conn) error) (live int, err error) {
	entries, err := d.ReadDir(0)
	for _, entry := range entries {
		if entry.Type() != fs.ModeSocket {
			continue
		}
		conn, dialErr := net.DialTimeout("unix", d.socketPath(entry.Name()), timeout)
		switch {
		case dialErr == nil:
			live++
			err = errors.Join(err, conn.SetDeadline(time.Now().Add(timeout)), use(conn), conn.Close())
		case errors.Is(dialErr, syscall.ECONNREFUSED):
			_ = os.Remove(d.socketPath(entry.Name())) // it does no harm
		case !errors.Is(dialErr, fs.ErrNotExist):
			err = errors.Join(err, dialErr)
		}
	}
	return live, err
}

// Serve answers requests until stop is called.
func Serve(stateDir string, flush func(domain string) (int, error)) (stop func(), err error) {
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
	_, _ = dir.eachLive(func(net.Conn) error { return nil }) // only to tidy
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
			go answer(conn, flush)
		}
	}()
	return func() { _, _ = listener.Close(), dir.Close() }, nil
}

func answer(conn net.Conn, flush func(string) (int, error)) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(timeout))
	var asked request
	var reply response
	err := json.NewDecoder(io.LimitReader(conn, maxMessageSize)).Decode(&asked)
	if err == nil {
		reply.Flushed, err = flush(asked.Flush)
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
func Flush(stateDir, domain string) (flushed int, err error) {
	file, err := os.Open(filepath.Join(stateDir, socketDir))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, ErrNotRunning
	} else if err != nil {
		return 0, err
	}
	defer file.Close()
	live, err := directory{file}.eachLive(func(conn net.Conn) error {
		var reply response
		if err := json.NewEncoder(conn).Encode(request{domain}); err != nil {
			return err
		}
		if err := json.NewDecoder(io.LimitReader(conn, maxMessageSize)).Decode(&reply); err != nil {
			return fmt.Errorf("the resolver did not reply: %w", err)
		}
		flushed += reply.Flushed
		if reply.Error != "" {
			return errors.New(reply.Error)
		}
		return nil
	})
	if live == 0 && err == nil {
		return 0, ErrNotRunning
	}
	return flushed, err
}
