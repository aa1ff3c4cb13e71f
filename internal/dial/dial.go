// Package dial opens TCP connections to hosts that strangers name. It never
// uses the host's resolver, and it judges the very address that it dials, so a
// DNS answer that changes cannot slip a private address past it.
package dial

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/strongname/strongname/internal/stagger"
)

const (
	// A stranger's zone must not make one dial into many connections.
	maxAddresses = 6
	nextAddress  = 250 * time.Millisecond // RFC 8305 section 5
)

// Errors that callers explain to the user.
var (
	ErrPrivate   = errors.New("not a public address")
	ErrNoAddress = errors.New("the host has no address")
)

// A Dialer connects to public addresses only, unless AllowPrivate is set.
type Dialer struct {
	LookupIP     func(ctx context.Context, host string) ([]netip.Addr, error)
	AllowPrivate bool
}

// DialContext has the signature that net/http wants. The network is always TCP.
func (d Dialer) DialContext(ctx context.Context, _, hostPort string) (net.Conn, error) {
	host, portText, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("bad port %q", portText)
	}
	addrs, err := d.addresses(ctx, host)
	if err != nil {
		return nil, err
	}
	var taken atomic.Bool
	conn, ok, errs := stagger.First(ctx, len(addrs), nextAddress, func(ctx context.Context, i int) (net.Conn, error) {
		conn, err := new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, netip.AddrPortFrom(addrs[i], uint16(port)))
		if err != nil {
			return nil, err
		}
		if taken.Swap(true) {
			return nil, errors.Join(context.Canceled, conn.Close())
		}
		return conn, nil
	})
	if !ok {
		return nil, errs[0]
	}
	return conn, nil
}

func (d Dialer) addresses(ctx context.Context, host string) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(host)
	found := []netip.Addr{literal}
	if err != nil {
		if found, err = d.LookupIP(ctx, host); err != nil {
			return nil, fmt.Errorf("looking up %s: %w", host, err)
		}
	}
	if len(found) == 0 {
		return nil, ErrNoAddress
	}
	allowed := slices.DeleteFunc(slices.Clone(found), func(a netip.Addr) bool { return !d.AllowPrivate && !isPublic(a) })
	if len(allowed) == 0 {
		return nil, fmt.Errorf("%s is %w", found[0], ErrPrivate)
	}
	return alternateFamilies(allowed)[:min(len(allowed), maxAddresses)], nil
}

// alternateFamilies keeps one unreachable family from filling every attempt.
func alternateFamilies(addrs []netip.Addr) []netip.Addr {
	v4 := slices.DeleteFunc(slices.Clone(addrs), netip.Addr.Is6)
	v6 := slices.DeleteFunc(slices.Clone(addrs), netip.Addr.Is4)
	var mixed []netip.Addr
	for i := range max(len(v4), len(v6)) {
		if i < len(v4) {
			mixed = append(mixed, v4[i])
		}
		if i < len(v6) {
			mixed = append(mixed, v6[i])
		}
	}
	return mixed
}
