package fleet

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
)

// A cannedReply answers every command in Redis's stead.
type cannedReply []any

func (cannedReply) DialHook(next redis.DialHook) redis.DialHook { return next }

func (cannedReply) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (r cannedReply) ProcessHook(redis.ProcessHook) redis.ProcessHook {
	return func(_ context.Context, command redis.Cmder) error {
		if run, ok := command.(*redis.Cmd); ok {
			run.SetVal([]any(r))
		}
		return nil
	}
}

func clientThatHears(t *testing.T, reply cannedReply) *Client {
	t.Helper()
	server := redis.NewClient(&redis.Options{Network: "unix", Addr: "/nonexistent"})
	server.AddHook(reply)
	f := newFleet(server, Options{Timing: DefaultTiming, Logger: slog.New(slog.DiscardHandler)})
	f.running.Go(f.keepState)
	t.Cleanup(func() { NoError(t, f.Close()) })
	return f.Client(store.Allowance{}, 1, time.Second)
}

var fingerprint = udf.SHA2.Sum(nil).Digest("a/b")

func TestAGarbledReplyIsNotTakenForNeverSeen(t *testing.T) {
	domains := []string{"example.test"}
	Equal(t, "seen, by a sound reply", Must(clientThatHears(t, cannedReply{"epoch", "1", ""}).HasSeen(t.Context(), domains, fingerprint)), false)
	for _, reply := range []cannedReply{{}, {"epoch", "1"}, {"epoch", "1", "", ""}, {"", "1", ""}} {
		var log strings.Builder
		client := clientThatHears(t, reply)
		client.fleet.log = slog.New(slog.NewTextHandler(&log, nil))
		_, err := client.HasSeen(t.Context(), domains, fingerprint)
		Equal(t, "uncertain", errors.Is(err, ErrUncertain), true)
		Equal(t, "down", client.fleet.Health().Down, true)
		Contains(t, log.String(), "garbled")
	}
}

func TestOnlyADocumentThatWasAskedForIsTaken(t *testing.T) {
	for name, want := range map[string]string{"example.test stem": "example.test", "bank.test stem": "", "example.test other": "", "../x stem": ""} {
		client := clientThatHears(t, cannedReply{"epoch", "1", strings.Replace(name, "stem", store.Stem(fingerprint), 1), "{}"})
		domain, _ := client.Document(t.Context(), []string{"www.example.test", "example.test"}, fingerprint)
		Equal(t, name, domain, want)
	}
}
