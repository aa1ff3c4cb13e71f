package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/coreos/go-systemd/v22/activation"
	sd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/internal/inherit"
	"github.com/strongname/strongname/internal/printable"
)

var socketNames = []string{"dns", "milter", "lmtp", "smtp", "metrics"}

// An inheritance has the sockets that systemd passed, by their FileDescriptorName.
type inheritance map[string][]inherit.Socket

func inheritSockets() (inheritance, error) {
	inherited := inheritance{}
	for _, file := range activation.Files(true) {
		service := file.Name()
		socket, err := inherit.Describe(file)
		switch {
		case err != nil:
		case !slices.Contains(socketNames, service):
			err = errors.New("set its FileDescriptorName= to one of " + strings.Join(socketNames, ", "))
		case service == "dns" && socket.Network == "unix":
			err = errors.New("DNS needs an IP address and a port")
		case service != "dns" && socket.Network == "udp":
			err = errors.New("use ListenStream=, not ListenDatagram=")
		}
		if err != nil {
			return nil, usageError{fmt.Errorf("cannot serve the inherited socket %q: %w", service, err)}
		}
		inherited[service] = append(inherited[service], socket)
	}
	return inherited, nil
}

func (h inheritance) has(services ...string) bool {
	return slices.ContainsFunc(services, func(service string) bool { return len(h[service]) > 0 })
}

func (h inheritance) files(service string) (files []*os.File) {
	for _, socket := range h[service] {
		files = append(files, socket.File)
	}
	return files
}

func (h inheritance) covers(service string, configured config.Socket) bool {
	return slices.ContainsFunc(h[service], func(socket inherit.Socket) bool {
		if configured.Network == "unix" { // /var/run is a link to /run
			a, errA := os.Stat(configured.Address)
			b, errB := os.Stat(socket.Path)
			return configured.Address == socket.Path || errA == nil && errB == nil && os.SameFile(a, b)
		}
		if addr, err := netip.ParseAddrPort(configured.Address); err == nil {
			return socket.Covers(addr)
		}
		return socket.Addr.Addr().IsUnspecified() && configured.Address == fmt.Sprint(":", socket.Addr.Port())
	})
}

// close is for once the services have their copies.
func (h inheritance) close() {
	for service := range h {
		for _, file := range h.files(service) {
			_ = file.Close()
		}
	}
}

func (s *services) notifyReady(status string) {
	const maxStatus = 1000 // systemd drops a notice of over 4096 bytes
	s.notify(sd.SdNotifyReady + "\nSTATUS=" + printable.ASCII(status, maxStatus))
}

func (s *services) notifyReloading() {
	s.notify(sd.SdNotifyReloading + "\n" + sd.SdNotifyMonotonicUsec())
}

func (s *services) notifyStopping() {
	s.notify(sd.SdNotifyStopping + "\nSTATUS=finishing the work in hand")
}

func (s *services) notify(notice string) {
	if _, err := sd.SdNotify(false, notice); err != nil {
		s.log.Warn("cannot notify the service manager", "error", err)
	}
}
