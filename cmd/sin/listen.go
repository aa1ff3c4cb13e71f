package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"

	"github.com/strongname/strongname/cmd/internal/config"
)

// listen opens a service's inherited sockets, and its configured one unless they cover it.
func (s *services) listen(service string, socket config.Socket) error {
	var listeners []net.Listener
	for _, inherited := range s.inherited[service] {
		listener, err := net.FileListener(inherited.File)
		if err != nil {
			return errors.Join(err, closeAll(listeners))
		}
		listeners = append(listeners, listener)
	}
	if socket.Address != "" && !s.inherited.covers(service, socket) {
		listener, err := listenSocket(socket)
		if err != nil {
			return errors.Join(explainListen(err, "--"+service), closeAll(listeners))
		}
		listeners = append(listeners, listener)
	}
	if len(listeners) > 0 {
		s.sockets[service] = newHandover(listeners)
	}
	for _, listener := range listeners {
		s.announcements = append(s.announcements, func() { s.log.Info("serving "+service, "listen", listener.Addr().String()) })
	}
	return nil
}

// serveOn gives a service's sockets, if it has any, to a new server.
func (s *services) serveOn(service string, serve func(net.Listener) error) {
	socket := s.sockets[service]
	if socket == nil {
		return
	}
	listener := socket.next()
	go func() {
		if err := serve(listener); err != nil && !errors.Is(err, net.ErrClosed) {
			s.vitals.stopped.Store(&service)
			s.log.Error("the "+service+" service has stopped", "error", err)
		}
	}()
}

func listenSocket(socket config.Socket) (net.Listener, error) {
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

// explainListen adds the usual fix to an error from binding a socket.
func explainListen(err error, flag string) error {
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
