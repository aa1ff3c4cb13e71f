package doctor

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// The kernel keeps 15 bytes of a program's name.
const (
	maxProgramName  = 15
	resolvedProgram = "systemd-resolve"
)

var resolvedStubs = []netip.Addr{netip.MustParseAddr("127.0.0.53"), netip.MustParseAddr("127.0.0.54")}

// A socket is an address on port 53 and its holder, for UDP, TCP or both.
type socket struct {
	addr netip.AddrPort
	// program and pid are empty if this user may not see the holder.
	program, pid string
}

func (s socket) isSin() bool {
	own := filepath.Base(os.Args[0])
	return s.program == "sin" || s.program == own[:min(len(own), maxProgramName)]
}

func (s socket) holder() string {
	name := s.program
	switch name {
	case "":
		return "another user's program"
	case resolvedProgram:
		name = "systemd-resolved"
	}
	if s.pid == "" {
		return name
	}
	return fmt.Sprintf("%s (process %s)", name, s.pid)
}

// overlaps takes :: to cover IPv4 too, as it does by default.
func (s socket) overlaps(addr netip.AddrPort) bool {
	held, wanted := s.addr.Addr(), addr.Addr().WithZone("")
	return held == wanted || held == netip.IPv6Unspecified() ||
		held.Is4() == wanted.Is4() && (held.IsUnspecified() || wanted.IsUnspecified())
}

func readSockets(root fs.FS) ([]socket, error) {
	byInode := map[string]socket{}
	for _, table := range []string{"udp", "tcp", "udp6", "tcp6"} {
		text, err := readText(root, "/proc/net/"+table)
		if err != nil && !strings.HasSuffix(table, "6") {
			return nil, err
		}
		for line := range strings.Lines(text) {
			if addr, inode, ok := parseListener(line); ok && addr.Port() == dnsPort {
				byInode["socket:["+inode+"]"] = socket{addr: addr}
			}
		}
	}
	findHolders(root, byInode)
	var sockets []socket
	for _, s := range byInode {
		if s.program == "" && slices.Contains(resolvedStubs, s.addr.Addr()) {
			s.program = resolvedProgram
		}
		sockets = append(sockets, s)
	}
	slices.SortFunc(sockets, func(a, b socket) int { return strings.Compare(a.addr.String()+a.pid, b.addr.String()+b.pid) })
	return slices.Compact(sockets), nil
}

// parseListener reads a line of /proc/net/udp or its like, unless the socket is connected.
func parseListener(line string) (addr netip.AddrPort, inode string, ok bool) {
	const localField, remoteField, inodeField = 1, 2, 9
	fields := strings.Fields(line)
	if len(fields) <= inodeField || !strings.HasSuffix(fields[remoteField], ":0000") {
		return addr, "", false
	}
	ipText, portText, _ := strings.Cut(fields[localField], ":")
	octets, ipErr := hex.DecodeString(ipText)
	port, portErr := strconv.ParseUint(portText, 16, 16)
	for word := octets; len(word) >= 4; word = word[4:] { // each is printed as a native integer
		binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
	}
	ip, ok := netip.AddrFromSlice(octets)
	return netip.AddrPortFrom(ip.Unmap(), uint16(port)), fields[inodeField], ok && ipErr == nil && portErr == nil
}

// findHolders skips processes that end meanwhile or belong to other users.
func findHolders(root fs.FS, byInode map[string]socket) {
	if len(byInode) == 0 {
		return
	}
	descriptors, _ := fs.Glob(root, "proc/[1-9]*/fd/*")
	for _, descriptor := range descriptors {
		target, _ := fs.ReadLink(root, descriptor)
		// Process 1 may hold a copy on behalf of a service.
		if s, ok := byInode[target]; ok && (s.pid == "" || s.pid == "1") {
			process := path.Dir(path.Dir(descriptor))
			name, _ := readText(root, process+"/comm")
			byInode[target] = socket{s.addr, strings.TrimSpace(name), path.Base(process)}
		}
	}
}
