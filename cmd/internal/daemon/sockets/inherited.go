package sockets

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/coreos/go-systemd/v22/activation"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/internal/inherit"
)

var serviceNames = []string{string(DNS), string(Milter), string(LMTP), string(SMTP), string(Metrics)}

// Inherited has the sockets that systemd passed. Nil has none.
type Inherited map[Service][]inherit.Socket

// Inherit takes the sockets that the environment lists, and removes that list.
func Inherit() (Inherited, error) {
	in := Inherited{}
	for _, file := range activation.Files(true) {
		service := Service(file.Name())
		socket, err := inherit.Describe(file)
		switch {
		case err != nil:
		case !slices.Contains(serviceNames, file.Name()):
			err = errors.New("set its FileDescriptorName= to one of " + strings.Join(serviceNames, ", "))
		case service == DNS && socket.Network == "unix":
			err = errors.New("DNS needs an IP address and a port")
		case service != DNS && socket.Network == "udp":
			err = errors.New("use ListenStream=, not ListenDatagram=")
		}
		if err != nil {
			return nil, cli.Usagef("cannot serve the inherited socket %q: %w", service, err)
		}
		in[service] = append(in[service], socket)
	}
	return in, nil
}

// Has reports whether there is a socket for any of the services.
func (in Inherited) Has(services ...Service) bool {
	return slices.ContainsFunc(services, func(service Service) bool { return len(in[service]) > 0 })
}

// Files returns the sockets of a service that opens its own listeners.
func (in Inherited) Files(service Service) (files []*os.File) {
	for _, socket := range in[service] {
		files = append(files, socket.File)
	}
	return files
}

func (in Inherited) covers(service Service, configured config.Socket) bool {
	return slices.ContainsFunc(in[service], func(socket inherit.Socket) bool {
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

// Close is for once the services have their copies.
func (in Inherited) Close() {
	for service := range in {
		for _, file := range in.Files(service) {
			_ = file.Close()
		}
	}
}
