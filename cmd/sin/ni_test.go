package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/ni"
)

// niGet runs "sin ni get" in a world, for the name of content at a host.
func niGet(t *testing.T, world World, host, content string, flags ...string) (status int, stdout, stderr string) {
	uri := fmt.Sprintf("ni://%s:%d/%s", host, world.WebPort, Must(ni.Sum(ni.SHA256, []byte(content))).Segment())
	var out, messages strings.Builder
	args := append([]string{"ni", "get", uri, "--upstream", world.DNS.Addr.String(), "--state", t.TempDir(), "--allow-private"}, flags...)
	return run(t.Context(), args, nil, &out, &messages), out.String(), messages.String()
}

func TestNIGetWritesOnlyWhatMatches(t *testing.T) {
	const host = "policy.example.test"
	world, file := NewWorld(t), filepath.Join(t.TempDir(), "out")
	NoError(t, world.AddDomain("example.test"))
	world.Intercept("example.test", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "served") }))

	Equal(t, "to stdout", fmt.Sprint(niGet(t, world, host, "served")), "0served")
	Contains(t, fmt.Sprint(niGet(t, world, host, "served", "--type", "image/png")), "0served", "the server says text/plain")
	for cause, flags := range map[string][]string{
		"does not match":      nil,
		"add --allow-private": {"--allow-private=false"},
		"raise --max-bytes":   {"--max-bytes", "5"},
	} {
		status, _, stderr := niGet(t, world, host, "other", append(flags, "-o", file)...)
		Equal(t, "status", status, exitFailed)
		Contains(t, stderr, cause)
	}
	_, err := os.Stat(file)
	Equal(t, "no file", os.IsNotExist(err), true)
	Equal(t, "to a file", fmt.Sprint(niGet(t, world, host, "served", "-o", file)), "0")
	Equal(t, "the file", string(Must(os.ReadFile(file))), "served")
}

func TestNIGetChecksAStrongAuthorityAndNeverAsksUpstreamForIt(t *testing.T) {
	world := NewWorld(t)
	good := world.PublishRules("example.test", `"dns": {"records": ["files.example.test. 300 A 127.0.0.1"]}`)
	tampered := world.Serve("example.test", Fingerprint([]byte("one"), 240), []byte("another"))

	// The world's web server knows no such host, so a 404 shows that it was reached.
	Contains(t, fmt.Sprint(niGet(t, world, "files.example.test."+good, "x")), "HTTP 404")
	Contains(t, fmt.Sprint(niGet(t, world, "example.test."+tampered, "x")), "mismatch")
	Contains(t, fmt.Sprint(niGet(t, world, "example.test.mm--site", "x")), "malformed")
	Lacks(t, fmt.Sprint(world.Questions()), "mm--")
}
