package resolver

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"
)

// Some servers overshoot the size that we advertise.
const upstreamBufferSize = 4096

var upstreamBuffers = sync.Pool{New: func() any { return new([upstreamBufferSize]byte) }}

var (
	errTruncated     = errors.New("truncated reply")
	errOtherQuestion = errors.New("reply to another question")
)

// An rcodeError is a reply that is no answer, so that the next upstream is tried.
type rcodeError struct {
	rcode int
	why   *reason
}

func (e rcodeError) Error() string { return "it answered " + dns.RcodeToString[e.rcode] }

// exchange asks one question, falling back to TCP and to DNS without EDNS as needed.
func (u Upstream) exchange(ctx context.Context, k key) (*dns.Msg, error) {
	reply, err := u.send(ctx, upstreamQuery(k, true))
	if err == nil && reply.Rcode == dns.RcodeFormatError && reply.IsEdns0() == nil {
		reply, err = u.send(ctx, upstreamQuery(k, false)) // RFC 6891 section 7
	}
	if err != nil {
		return nil, err
	}
	if !isAnswer(reply.Rcode) {
		return nil, rcodeError{reply.Rcode, reasonIn(reply)}
	}
	return reply, nil
}

func isAnswer(rcode int) bool {
	return rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError || rcode == dns.RcodeYXDomain
}

func reasonIn(reply *dns.Msg) *reason {
	if opt := reply.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if ede, ok := option.(*dns.EDNS0_EDE); ok {
				return &reason{ede.InfoCode, ede.ExtraText}
			}
		}
	}
	return nil
}

func upstreamQuery(k key, edns bool) []byte {
	wire := make([]byte, headerSize, headerSize+len(k)+optSize)
	_, _ = rand.Read(wire[:2]) // never fails
	flags := uint16(flagRD)
	if k.variant()&variantCD != 0 {
		flags |= flagCD
	}
	binary.BigEndian.PutUint16(wire[offsetFlags:], flags)
	binary.BigEndian.PutUint16(wire[offsetQuestions:], 1)
	q := query{edns: edns, do: k.variant()&variantDO != 0}
	return q.appendOPT(append(wire, k[:len(k)-1]...), dns.RcodeSuccess, nil)
}

func (u Upstream) send(ctx context.Context, request []byte) (*dns.Msg, error) {
	if !u.tcpOnly {
		if reply, err := u.sendUDP(ctx, request); !errors.Is(err, errTruncated) {
			return reply, err
		}
	}
	return u.sendTCP(ctx, request)
}

// sendUDP uses a new connected socket, so the kernel picks a random port and
// drops packets from any other source.
func (u Upstream) sendUDP(ctx context.Context, request []byte) (*dns.Msg, error) {
	conn, err := new(net.Dialer).DialUDP(ctx, "udp", netip.AddrPort{}, u.addr)
	if err != nil {
		return nil, err
	}
	defer closeWith(ctx, conn)()
	if _, err := conn.Write(request); err != nil {
		return nil, err
	}
	buffer := upstreamBuffers.Get().(*[upstreamBufferSize]byte) //nolint:forcetypeassert // the pool holds nothing else
	defer upstreamBuffers.Put(buffer)
	for {
		size, err := conn.Read(buffer[:])
		if err != nil {
			return nil, err
		}
		switch packet := buffer[:size]; {
		case !repliesTo(request, packet):
			// A forgery must not end the wait for the real reply.
		case uint16At(packet, offsetFlags)&flagTC != 0 || size == len(buffer):
			return nil, errTruncated
		default:
			return unpackReply(packet)
		}
	}
}

func (u Upstream) sendTCP(ctx context.Context, request []byte) (*dns.Msg, error) {
	conn, err := new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, u.addr)
	if err != nil {
		return nil, err
	}
	defer closeWith(ctx, conn)()
	if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(request))), request...)); err != nil {
		return nil, err
	}
	packet, err := readFrame(conn, nil)
	switch {
	case err != nil:
		return nil, err
	case !repliesTo(request, packet):
		return nil, errOtherQuestion
	case uint16At(packet, offsetFlags)&flagTC != 0:
		return nil, errTruncated
	}
	return unpackReply(packet)
}

// readFrame reads one length-prefixed message, into buffer if it fits.
func readFrame(r io.Reader, buffer []byte) ([]byte, error) {
	buffer = slices.Grow(buffer[:0], 2)[:2]
	if _, err := io.ReadFull(r, buffer); err != nil {
		return nil, err
	}
	size := int(uint16At(buffer, 0))
	buffer = slices.Grow(buffer[:0], size)[:size]
	_, err := io.ReadFull(r, buffer)
	return buffer, err
}

// closeWith closes conn when ctx ends or the returned function is called.
func closeWith(ctx context.Context, conn io.Closer) func() {
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	return func() {
		if stop() {
			_ = conn.Close()
		}
	}
}

func repliesTo(request, packet []byte) bool {
	if len(packet) < headerSize || uint16At(packet, 0) != uint16At(request, 0) {
		return false
	}
	flags := uint16At(packet, offsetFlags)
	if flags&(flagQR|maskOpcode) != flagQR {
		return false
	}
	if uint16At(packet, offsetQuestions) == 0 {
		return !isAnswer(int(flags & maskRcode)) // many servers leave the question out of an error
	}
	asked := request[headerSize : headerSize+questionSize(request[headerSize:])]
	echoed := bytes.Clone(packet[headerSize:min(len(packet), headerSize+len(asked))])
	foldCase(echoed[:min(len(echoed), len(asked)-typeClassSize)])
	return uint16At(packet, offsetQuestions) == 1 && bytes.Equal(asked, echoed)
}
