package fleet

import (
	"cmp"
	"context"
	"crypto/tls"
	_ "embed" // the script
	"fmt"
	"net"
	"sync"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/redisurl"
	"github.com/strongname/strongname/policy/internal/store"
)

// maxConnections has room for every origin's places, and for polling and catching up.
const maxConnections = 32

// The keys of format 1.
const (
	recordKey      = "sin:v1:record"
	overflowKey    = "sin:v1:overflow"
	scratchKey     = "sin:v1:scratch"
	queuePrefix    = "sin:v1:queue:"
	contentPrefix  = "sin:v1:content:"
	accountsPrefix = "sin:v1:accounts:"
)

// origins are in the script's order.
var origins = []string{"operator", "mail", "dns", "incoming"}

func keysFor(origin string) []string {
	keys := []string{recordKey, overflowKey, scratchKey, queuePrefix + origin + ":seen", queuePrefix + origin + ":serial"}
	for _, each := range origins {
		keys = append(keys, contentPrefix+each, accountsPrefix+each)
	}
	return keys
}

//go:embed fleet.lua
var source string

var script = sync.OnceValue(func() *redis.Script { return redis.NewScript(source) })

// newRedisClient connects only when it is first used.
func newRedisClient(endpoint redisurl.Endpoint, options Options) *redis.Client {
	return redis.NewClient(&redis.Options{
		Network: endpoint.Network, Addr: endpoint.Address, DB: endpoint.Database,
		Dialer:   func(ctx context.Context, _, _ string) (net.Conn, error) { return connect(ctx, endpoint, options) },
		Username: endpoint.Username, Password: cmp.Or(endpoint.Password, options.Password),
		Protocol: 2, DisableIdentity: true, MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		PoolSize: maxConnections, MaxActiveConns: maxConnections, PipelinePoolSize: -1, ReadBufferSize: 4 << 10, WriteBufferSize: 4 << 10,
		// Every operation can be repeated, and one more try replaces a connection that has died.
		MaxRetries: 1, MinRetryBackoff: -1, DialerRetries: 1,
		ContextTimeoutEnabled: true, DialTimeout: options.Timing.Timeout, ReadTimeout: options.Timing.Timeout,
	})
}

func connect(ctx context.Context, endpoint redisurl.Endpoint, options Options) (net.Conn, error) {
	if endpoint.Network == "unix" {
		return new(net.Dialer).DialContext(ctx, endpoint.Network, endpoint.Address)
	}
	// The operator chose this host, so it may be private.
	conn, err := dial.Dialer{LookupIP: options.LookupIP, AllowPrivate: true}.DialContext(ctx, endpoint.Network, endpoint.Address)
	if err != nil || !endpoint.TLS {
		return conn, err
	}
	config := cmp.Or(options.TLS.Clone(), &tls.Config{MinVersion: tls.VersionTLS12})
	config.ServerName = cmp.Or(config.ServerName, endpoint.Host())
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}

type reply struct {
	epoch   string
	settled bool
	values  []string
}

// run performs one of the script's operations for an origin, and expects so many values back.
func (f *Fleet) run(operation string, origin store.Allowance, count int, args ...string) (reply, error) {
	if f.state().down {
		return reply{}, errDown
	}
	return f.runEvenIfDown(operation, origin, count, args...)
}

func (f *Fleet) runEvenIfDown(operation string, origin store.Allowance, count int, args ...string) (reply, error) {
	ctx, cancel := context.WithTimeout(f.lifetime, f.timing.Timeout)
	defer cancel()
	isStranger := ""
	if origin.Stranger {
		isStranger = "1"
	}
	all := []any{operation, origin.Origin, isStranger, f.timing.Settle.Milliseconds(), origin.Rules.Files, origin.Rules.Bytes, origin.Shares}
	for _, arg := range args {
		all = append(all, arg)
	}
	values, err := script().Run(ctx, f.redis, keysFor(origin.Origin), all...).StringSlice()
	if err == nil && (len(values) != 2+count || values[0] == "") {
		err = fmt.Errorf("the reply to %q is garbled", operation)
	}
	if err != nil {
		return reply{}, f.reportFailure(err)
	}
	return reply{values[0], values[1] == "1", values[2:]}, nil
}

func (f *Fleet) reportFailure(cause error) error {
	if f.lifetime.Err() == nil {
		f.report(failed{cause})
	}
	return errDown
}
