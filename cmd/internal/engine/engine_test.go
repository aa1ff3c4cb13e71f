package engine

import (
	"fmt"
	"log/slog"
	"testing"

	"github.com/strongname/strongname/cmd/internal/config"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

func TestWhatAnEngineFetchedIsThereOffline(t *testing.T) {
	world, log := NewWorld(t), slog.New(slog.DiscardHandler)
	const rules = `"dns": {"records": ["www.%s. 300 A 127.0.0.7"]}`
	seen := "www.seen.test." + world.PublishRules("seen.test", fmt.Sprintf(rules, "seen.test"))
	unseen := "www.unseen.test." + world.PublishRules("unseen.test", fmt.Sprintf(rules, "unseen.test"))
	c := config.Config{State: t.TempDir(), AllowPrivate: true, Upstreams: make([]config.Upstream, 1)}
	NoError(t, c.Upstreams[0].UnmarshalText([]byte(world.DNS.Addr.String())))

	online := Must(Start(c, log))
	Equal(t, "the policy's address", fmt.Sprint(Must(online.LookupIP(t.Context(), seen))), "[127.0.0.7]")
	online.Close()

	offline := Must(OpenOffline(c, log))
	defer offline.Close()
	for host, want := range map[string]policy.Status{seen: policy.Verified, unseen: policy.Unavailable} {
		Equal(t, host, offline.Checker.Check(t.Context(), Must(name.Parse(host)), policy.OriginOperator).Status, want)
	}
}

func TestOfflineLeavesRedisAlone(t *testing.T) {
	c, log := config.Config{State: t.TempDir(), Redis: config.Redis{PasswordFile: "absent"}}, slog.New(slog.DiscardHandler)
	_, err := OpenStores(c, log)
	ErrorContains(t, err, "redis")
	offline := Must(OpenOffline(c, log))
	defer offline.Close()
	Equal(t, "Redis", offline.Checker.Stats().Redis, policy.RedisOff)
}
