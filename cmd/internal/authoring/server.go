package authoring

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"golang.org/x/net/netutil"

	"github.com/strongname/strongname/internal/sandbox"
)

// Anyone can connect, so slow or idle clients must not use up descriptors or memory.
const (
	maxPublisherClients   = 512
	maxPublisherHeader    = 8 << 10
	publisherReadTimeout  = 10 * time.Second
	publisherWriteTimeout = 5 * time.Minute
)

// NewServer gives [Publisher] the limits that a server for strangers needs.
func NewServer(root *os.Root, log *slog.Logger) *http.Server {
	return &http.Server{
		Handler: Publisher(root), MaxHeaderBytes: maxPublisherHeader,
		ReadTimeout: publisherReadTimeout, IdleTimeout: publisherReadTimeout, WriteTimeout: publisherWriteTimeout,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
}

// Listen is for [NewServer]. Its certificate is made up, since fingerprints authenticate the files.
func Listen(addr string, clearText bool) (net.Listener, error) {
	identity, err := sandbox.NewIdentity("policy.invalid", nil)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	listener = netutil.LimitListener(listener, maxPublisherClients)
	if clearText {
		return listener, nil
	}
	return tls.NewListener(listener, sandbox.Presenting(identity.TLS())), nil
}
