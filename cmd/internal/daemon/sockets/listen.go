// Package sockets opens the listening sockets of "sin serve", and keeps them open
// while one server takes over from another.
//
// Call [Inherit] once, [Listen] for each service, and then [Inherited.Close]. Give
// each new server the listener from [Handover.Next], and at the end call [Handover.Close].
package sockets

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"

	"github.com/strongname/strongname/cmd/internal/config"
)

// A Service is known by its flag, which is also its FileDescriptorName for systemd.
type Service string

// The services.
const (
	DNS     Service = "dns"
	Milter  Service = "milter"
	LMTP    Service = "lmtp"
	SMTP    Service = "smtp"
	Metrics Service = "metrics"
)

// Listen opens a service's inherited sockets, and its configured one unless they
// cover it. It returns none for a service that is off.
func Listen(service Service, configured config.Socket, in Inherited) ([]net.Listener, error) {
	var listeners []net.Listener
	for _, file := range in.Files(service) {
		listener, err := net.FileListener(file)
		if err != nil {
			return nil, errors.Join(err, closeAll(listeners))
		}
		listeners = append(listeners, listener)
	}
	if configured.Address == "" || in.covers(service, configured) {
		return listeners, nil
	}
	listener, err := bind(configured)
	if err != nil {
		return nil, errors.Join(Explain(err, "--"+string(service)), closeAll(listeners))
	}
	return append(listeners, listener), nil
}

func bind(socket config.Socket) (net.Listener, error) {
	if socket.Network != "unix" {
		return net.Listen(socket.Network, socket.Address)
	}
	removeDeadSocket(socket.Address)
	listener, err := net.Listen(socket.Network, socket.Address)
	if err != nil {
		return nil, err
	}
	// The relay runs as another user. As with a loopback port, any local user may
	// connect; the socket's directory can narrow that.
	if err := os.Chmod(socket.Address, 0o666); err != nil { //nolint:gosec // see above
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// removeDeadSocket clears what a killed process left, and nothing else.
func removeDeadSocket(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	conn, err := net.Dial("unix", path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path) // listening reports it if this fails
	} else if err == nil {
		_ = conn.Close()
	}
}

// Explain adds the usual fix to an error from binding a socket.
func Explain(err error, flag string) error {
	bind, ok := errors.AsType[*net.OpError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%s (%s) is in use; stop the program that holds it (\"ss -lntuxp\" names it), or choose another address with %s", bind.Addr, bind.Net, flag)
	case bind.Net == "unix":
		return fmt.Errorf("%w; create its directory and let this user write there, or choose another path with %s", err, flag)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("no permission to listen on %s; run as root or with CAP_NET_BIND_SERVICE, or choose a port above 1023 with %s", bind.Addr, flag)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%s is not an address of this host; choose one that is with %s", bind.Addr, flag)
	default:
		return fmt.Errorf("%w; choose another address with %s", err, flag)
	}
}
