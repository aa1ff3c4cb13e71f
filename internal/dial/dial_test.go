package dial

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
)

// These addresses are only classified, never dialled.
func TestWhichAddressesArePublic(t *testing.T) {
	for want, addrs := range map[bool]string{
		true: "9.9.9.9 172.32.0.1 100.128.0.1 2620:fe::fe ::ffff:9.9.9.9 64:ff9b::9.9.9.9",
		false: `127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.0.1 169.254.1.1 100.64.0.1 192.0.0.1 192.0.2.1
			198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 fe80::1 fe80::1%lo fc00::1 fec0::1 ff02::1 ::127.0.0.1
			::ffff:127.0.0.1 ::ffff:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 2002:7f00:1::1 2001::1 2001:db8::1 2001:db8::1%lo`,
	} {
		for text := range strings.FieldsSeq(addrs) {
			if got := isPublic(netip.MustParseAddr(text)); got != want {
				t.Errorf("%s: public is %v", text, got)
			}
		}
	}
}

func answering(addrs string) func(context.Context, string) ([]netip.Addr, error) {
	return func(context.Context, string) (found []netip.Addr, _ error) {
		for text := range strings.FieldsSeq(addrs) {
			found = append(found, netip.MustParseAddr(text))
		}
		return found, nil
	}
}

func TestPrivateAddressesAreDroppedFromAMixedAnswer(t *testing.T) {
	got, err := Dialer{LookupIP: answering("127.0.0.1 9.9.9.9 9.9.9.10 ::1 2620:fe::fe")}.addresses(t.Context(), "host.test")
	if want := "[9.9.9.9 2620:fe::fe 9.9.9.10]"; err != nil || fmt.Sprint(got) != want {
		t.Errorf("got %v, %v; want %s", got, err, want)
	}
}

// A redirect reaches the dialer as a name or a literal, like any other URL.
func TestTheGuardHoldsForNamesAndLiterals(t *testing.T) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	for _, host := range []string{"host.test", "127.0.0.1", "::ffff:127.0.0.1"} {
		dialer := Dialer{LookupIP: answering("127.0.0.1")}
		if _, err := dialer.DialContext(t.Context(), "tcp", net.JoinHostPort(host, port)); !errors.Is(err, ErrPrivate) {
			t.Errorf("%s: got %v, want ErrPrivate", host, err)
		}
		dialer.AllowPrivate = true
		conn, err := dialer.DialContext(t.Context(), "tcp", net.JoinHostPort(host, port))
		if err != nil {
			t.Fatalf("%s with leave: %v", host, err)
		}
		_ = conn.Close()
	}
}
