package sandbox

import (
	"errors"
	"net"
	"net/netip"

	"github.com/miekg/dns"
)

// A DNSServer serves on one loopback port, over UDP and TCP.
type DNSServer struct {
	Addr    netip.AddrPort
	servers []*dns.Server
}

// ServeDNS answers with what reply returns, cut to the client's size. A nil
// reply is silence.
func ServeDNS(reply func(query *dns.Msg) *dns.Msg) (*DNSServer, error) {
	udp, tcp, err := ListenPair()
	if err != nil {
		return nil, err
	}
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		msg := reply(query)
		if msg == nil {
			return
		}
		size := dns.MinMsgSize
		if opt := query.IsEdns0(); opt != nil {
			size = int(opt.UDPSize())
		}
		if w.LocalAddr().Network() == "udp" {
			msg.Truncate(size)
		}
		_ = w.WriteMsg(msg) // the client has gone
	})
	s := &DNSServer{
		Addr:    netip.MustParseAddrPort(tcp.Addr().String()),
		servers: []*dns.Server{{PacketConn: udp, Handler: handler}, {Listener: tcp, Handler: handler}},
	}
	for _, server := range s.servers {
		started := make(chan error, 2)
		server.NotifyStartedFunc = func() { started <- nil }
		go func() { started <- server.ActivateAndServe() }()
		if err := <-started; err != nil {
			return nil, errors.Join(err, udp.Close(), tcp.Close())
		}
	}
	return s, nil
}

// Close stops the server. It may be called twice.
func (s *DNSServer) Close() {
	for _, server := range s.servers {
		_ = server.Shutdown()
	}
}

// ListenPair binds one free loopback port for both UDP and TCP.
func ListenPair() (udp *net.UDPConn, tcp *net.TCPListener, err error) {
	for range 10 {
		if tcp, err = net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			break
		}
		if udp, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(tcp.Addr().String()))); err == nil {
			break
		}
		_ = tcp.Close()
	}
	return udp, tcp, err
}
