package transport

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// acknowledgeNow cancels a delayed ACK. A server that leaves Nagle's algorithm
// on, as Unbound does, would else hold the second of two replies for 40 ms.
func acknowledgeNow(socket syscall.RawConn) {
	_ = socket.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
}
