package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf/ni"
)

// No real server needs more, so these catch text that was pasted by mistake.
const (
	maxText     = 4096
	maxAddrs    = 8
	maxPins     = 8
	defaultPath = "/dns-query"
)

// A target is an Endpoint taken apart.
type target struct {
	scheme scheme
	// name is empty for a server that is known only by its address, addrs[0].
	name   string
	port   uint16
	path   string
	addrs  []netip.AddrPort
	pins   []ni.Name
	caFile string
}

func parseTarget(text string) (target, error) {
	if len(text) > maxText {
		return target{}, fmt.Errorf("it is longer than %d characters", maxText)
	}
	parts := strings.Split(strings.TrimSpace(text), "#")
	var t target
	if err := t.setURL(parts[0]); err != nil {
		return target{}, err
	}
	if len(parts) > 1 && !t.scheme.encrypted() {
		return target{}, errors.New("tcp:// is clear text and takes no options; did you mean tls://?")
	}
	for _, option := range parts[1:] {
		if err := t.setOption(strings.TrimSpace(option)); err != nil {
			return target{}, err
		}
	}
	if t.name == "localhost" && len(t.addrs) == 0 {
		t.addrs = []netip.AddrPort{netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), t.port)}
	}
	if !t.scheme.encrypted() {
		t.name = ""
	}
	return t, t.check()
}

func (t *target) check() error {
	switch {
	case len(t.addrs) == 0 && !t.scheme.encrypted():
		return errors.New("write an IP address and an optional port, such as tcp://192.0.2.53")
	case len(t.addrs) == 0:
		return fmt.Errorf("a resolver cannot look up its own upstream; add the server's address, as in %s%s#192.0.2.53", t.origin(), t.path)
	case len(t.addrs) > 1 && t.name == "":
		return errors.New("several addresses need the server's name; or make each an upstream of its own")
	case len(t.addrs) > maxAddrs:
		return fmt.Errorf("it has more than %d addresses", maxAddrs)
	case len(t.pins) > maxPins:
		return fmt.Errorf("it has more than %d pins", maxPins)
	case len(t.String()) > maxText:
		return fmt.Errorf("it is longer than %d characters", maxText)
	}
	return nil
}

func (t *target) setURL(text string) error {
	prefix, rest, _ := strings.Cut(text, "://")
	t.scheme = scheme(strings.ToLower(prefix))
	if t.port = defaultPorts[t.scheme]; t.port == 0 {
		return errors.New("it must start with tcp://, tls://, https:// or quic://")
	}
	authority, path := rest, ""
	if end := strings.IndexAny(rest, "/?"); end >= 0 {
		authority, path = rest[:end], rest[end:]
	}
	if err := t.setPath(path); err != nil {
		return err
	}
	if strings.Contains(authority, "@") {
		return errors.New(`"@" has no meaning here; write a port as HOST:PORT`)
	}
	host, port, err := splitPort(authority, t.port)
	if err != nil {
		return err
	}
	t.port = port
	return t.setHost(host, port)
}

func (t *target) setPath(path string) error {
	if t.scheme != schemeHTTPS {
		if path != "" && path != "/" {
			return errors.New(`only https:// has a path; each option starts with "#"`)
		}
		return nil
	}
	// Providers publish a template, whose variable is for GET (RFC 8484 section 4.1).
	path = cmp.Or(strings.TrimSuffix(path, "{?dns}"), defaultPath)
	parsed, err := url.Parse("https://host" + path)
	if err != nil || strings.ContainsFunc(path, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New("the path has a character that a URL cannot")
	}
	// The server would ignore these, and the user would think that they hold.
	if query := parsed.Query(); query.Has("ca") || strings.Contains(parsed.RawQuery, "pin=ni:") {
		return errors.New(`each option starts with "#", as in #pin= and #ca=`)
	}
	t.path = parsed.RequestURI()
	return nil
}

func splitPort(text string, fallback uint16) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(text)
	if err != nil {
		if len(text) > 2 && text[0] == '[' && text[len(text)-1] == ']' {
			text = text[1 : len(text)-1]
		}
		return text, fallback, nil // there is no port, and the host is checked next
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || number == 0 {
		return "", 0, fmt.Errorf("%q is not a port", digits)
	}
	return host, uint16(number), nil
}

// setHost takes an address to dial, or the server's name.
func (t *target) setHost(host string, port uint16) error {
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip = ip.Unmap(); ip.WithZone("").IsUnspecified() || ip.IsMulticast() || ip.Zone() != "" && !dnsname.IsHost(strings.ToLower(ip.Zone())) {
			return fmt.Errorf("%q is not a server's address", host)
		}
		if addr := netip.AddrPortFrom(ip, port); !slices.Contains(t.addrs, addr) {
			t.addrs = append(t.addrs, addr)
		}
		return nil
	}
	name, err := dnsname.NormalizeHost(host)
	switch {
	case err != nil || strings.Trim(name, "0123456789.") == "":
		return fmt.Errorf("%q is neither an IP address nor a host name", host)
	case t.name != "":
		return fmt.Errorf("it has two names, %s and %s", t.name, name)
	case port != t.port:
		return fmt.Errorf(`the port goes before the first "#", not after %s`, name)
	}
	t.name = name
	return nil
}

func (t *target) setOption(option string) error {
	switch key, value, named := strings.Cut(option, "="); {
	case !named:
		host, port, err := splitPort(option, t.port)
		if err != nil {
			return err
		}
		return t.setHost(host, port)
	case strings.EqualFold(key, "pin"):
		pin, err := parsePin(value)
		t.pins = append(t.pins, pin)
		return err
	case strings.EqualFold(key, "ca"):
		if value == "" || t.caFile != "" {
			return errors.New("#ca= takes one file, which may hold several certificates")
		}
		t.caFile = value
		return nil
	default:
		return fmt.Errorf("unknown option %q; the options are #ADDRESS, #NAME, #pin= and #ca=", key)
	}
}

// serverName is what the certificate must bear.
func (t *target) serverName() string {
	if t.name == "" {
		return t.addrs[0].Addr().WithZone("").String()
	}
	return t.name
}

func (t *target) origin() string {
	if t.name == "" {
		return string(t.scheme) + "://" + t.addrs[0].String()
	}
	return fmt.Sprintf("%s://%s:%d", t.scheme, t.name, t.port)
}

func (t *target) String() string {
	parts := []string{t.origin() + t.path}
	for _, addr := range t.addrs {
		switch {
		case t.name == "":
		case addr.Port() == t.port:
			parts = append(parts, addr.Addr().String())
		default:
			parts = append(parts, addr.String())
		}
	}
	for _, pin := range t.pins {
		parts = append(parts, "pin=ni:///"+pin.Segment())
	}
	if t.caFile != "" {
		parts = append(parts, "ca="+t.caFile)
	}
	return strings.Join(parts, "#")
}
