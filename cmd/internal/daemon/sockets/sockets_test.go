//go:build unix

package sockets

import (
	"errors"
	"net"
	"os"
	"testing"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/internal/inherit"
	. "github.com/strongname/strongname/internal/testkit"
)

var anyPort = config.Socket{Network: "tcp", Address: "127.0.0.1:0"}

func TestAClientThatWaitsAcrossAHandoverReachesTheNewServer(t *testing.T) {
	handover := NewHandover(Must(Listen(LMTP, anyPort, nil)))
	defer handover.Close()
	old := handover.Next()
	client := Must(net.Dial("tcp", handover.Addr().String()))
	defer client.Close()

	next := handover.Next()
	_, err := old.Accept()
	Equal(t, "the old server is done", errors.Is(err, net.ErrClosed), true)
	NoError(t, old.Close())
	conn := Must(next.Accept())
	defer conn.Close()
	Equal(t, "the client", conn.RemoteAddr().String(), client.LocalAddr().String())

	NoError(t, next.Close())
	Equal(t, "the socket was closed", errors.Is(handover.listeners[0].Close(), net.ErrClosed), true)
}

func TestAnInheritedSocketStandsInForTheSameAddressOnly(t *testing.T) {
	held := Must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer held.Close()
	in := Inherited{LMTP: {Must(inherit.Describe(Must(held.File())))}}
	defer in.Close()
	same := config.Socket{Network: "tcp", Address: held.Addr().String()}
	for configured, want := range map[config.Socket]int{{}: 1, same: 1, anyPort: 2} {
		listeners := Must(Listen(LMTP, configured, in))
		Equal(t, "sockets with "+configured.Address, len(listeners), want)
		NoError(t, closeAll(listeners))
	}
	_, err := Listen(Milter, same, in)
	ErrorContains(t, err, "is in use", "--milter")
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	listenAt := func(path string) error {
		listeners, err := Listen(Milter, config.Socket{Network: "unix", Address: path}, nil)
		return errors.Join(err, closeAll(listeners))
	}
	NoError(t, os.WriteFile("file", []byte("kept"), 0o600))
	ErrorContains(t, listenAt("file"), "is in use")
	Equal(t, "the file", string(Must(os.ReadFile("file"))), "kept")

	other := Must(net.ListenUnix("unix", &net.UnixAddr{Name: "socket"}))
	other.SetUnlinkOnClose(false)
	ErrorContains(t, listenAt("socket"), "is in use")
	NoError(t, other.Close())
	NoError(t, listenAt("socket"))
}
